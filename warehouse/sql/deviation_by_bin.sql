-- One row per turbine, local month and wind bin.
WITH ratings AS (
    SELECT
        plant_id,
        turbine_id,
        date_trunc('month', day) AS month_start,
        min(rated_power_kw) AS rated_power_kw
    FROM lake.account_daily
    GROUP BY ALL
),

bins AS (
    SELECT
        b.*,
        -- Below this mean energy a percentage is noise, as in _account.sql.
        0.005 * t.rated_power_kw / 6 AS min_kwh_per_record
    FROM lake.account_by_bin AS b
    JOIN ratings AS t USING (plant_id, turbine_id, month_start)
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
