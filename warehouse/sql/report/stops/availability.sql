-- One row per definition for each turbine and for the plant, from $first to $month, and for the
-- plant in each of the last 13 months. Definitions with a target come first.
WITH parts AS (
    FROM availability_monthly
    WHERE plant_id = $plant AND month BETWEEN $month - INTERVAL 12 MONTH AND $month
),

sums AS (
    SELECT
        definition, turbine_id, month, any_value(COLUMNS('^target_')),
        sum(COLUMNS('_(hours|kwh)$'))
    FROM parts GROUP BY definition, GROUPING SETS (month, (turbine_id, month >= $first), month >= $first)
    HAVING grouping(month) = 0 OR min(month) >= $first
)

SELECT
    definition, turbine_id, month, target_pct AS target, target_by, no_data_hours,
    100 * available_hours / nullif(available_hours + unavailable_hours, 0) AS time,
    100 * greatest(energy_kwh, 0) / nullif(greatest(energy_kwh, 0) + lost_energy_kwh, 0) AS production
FROM sums ORDER BY target IS NULL, definition, month NULLS FIRST, turbine_id NULLS FIRST
