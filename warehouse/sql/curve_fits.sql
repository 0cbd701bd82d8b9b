-- One row per fit.
WITH fits AS (
    SELECT * FROM lake.reference_fits
    UNION ALL BY NAME
    SELECT * FROM lake.current_fits
),

succession AS (
    SELECT
        *,
        least(
            lead(valid_from) OVER (
                PARTITION BY plant_id, turbine_id, role ORDER BY valid_from NULLS FIRST
            ),
            (
                SELECT min(day) FROM lake.curve_endings AS endings
                WHERE endings.plant_id = fits.plant_id AND endings.turbine_id = fits.turbine_id
                    AND coalesce(day > fits.valid_from, true)
            )
        ) AS replaced_on
    FROM fits
)

SELECT
    *,
    CASE WHEN status = 'accepted' THEN replaced_on - 1 END AS valid_to,
    status = 'accepted' AND replaced_on IS NULL AS in_service
FROM succession
