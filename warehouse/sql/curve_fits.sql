-- One row per fit.
WITH fits AS (
    SELECT * FROM lake.reference_fits
    UNION ALL BY NAME
    SELECT * FROM lake.current_fits
),

succession AS (
    SELECT
        *,
        lead(valid_from) OVER (
            PARTITION BY plant_id, turbine_id, role ORDER BY valid_from NULLS FIRST
        ) AS replaced_on
    FROM fits
)

SELECT
    *,
    CASE WHEN status = 'accepted' THEN replaced_on - 1 END AS valid_to,
    status = 'accepted' AND replaced_on IS NULL AS in_service
FROM succession
