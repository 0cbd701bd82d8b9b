-- One row per turbine, local month and wind bin.
WITH bins AS (
    SELECT
        b.*,
        -- Below this mean energy a percentage is noise, as in _account.sql.
        0.005 * t.rated_power_kw / 6 AS min_kwh_per_record
    FROM lake.account_by_bin AS b
    JOIN turbines AS t USING (plant_id, turbine_id)
)

SELECT
    *,
    month_start AS month,
    CASE WHEN expected_energy_kwh > min_kwh_per_record * records
        THEN 100 * (energy_kwh / expected_energy_kwh - 1)
    END AS deviation_pct,
    CASE WHEN normal_expected_energy_kwh > min_kwh_per_record * normal_records
        THEN 100 * (normal_energy_kwh / normal_expected_energy_kwh - 1)
    END AS performance_deviation_pct
FROM bins
