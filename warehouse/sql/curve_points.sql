-- One row per fit and wind speed.
WITH points AS (
    SELECT * FROM lake.reference_points
    UNION ALL BY NAME
    SELECT * FROM lake.current_points
)

SELECT points.*, fits.turbine_id, fits.role, fits.model, fits.source, fits.valid_from, fits.in_service
FROM points
INNER JOIN curve_fits AS fits USING (plant_id, fit_id)
