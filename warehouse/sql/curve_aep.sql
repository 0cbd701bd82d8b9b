-- One row per accepted fit and wind distribution.
WITH aep AS (
    SELECT * FROM lake.reference_aep
    UNION ALL BY NAME
    SELECT * FROM lake.current_aep
)

SELECT aep.*, fits.turbine_id, fits.role, fits.model, fits.source, fits.valid_from, fits.in_service
FROM aep
INNER JOIN curve_fits AS fits USING (plant_id, fit_id)
