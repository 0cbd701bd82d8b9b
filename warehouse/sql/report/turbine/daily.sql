-- One row per turbine: two years of deviation (%), daily and in energy-weighted 14-day means.
SELECT
    turbine_id, min(day)::TEXT AS first_day,
    list(round(adjusted_deviation_pct, 1) ORDER BY day) AS daily,
    list(round(raw, 1) ORDER BY day) AS raw,
    list(round(adjusted, 1) ORDER BY day) AS adjusted
FROM (
    SELECT
        turbine_id, day, adjusted_deviation_pct,
        100 * sum(normal_energy_kwh) OVER fortnight
            / nullif(sum(normal_expected_energy_kwh) OVER fortnight, 0) - 100 AS raw,
        sum(adjusted_deviation_pct * normal_expected_energy_kwh) OVER fortnight / nullif(
            sum(normal_expected_energy_kwh) FILTER (adjusted_deviation_pct IS NOT NULL) OVER fortnight, 0
        ) AS adjusted
    FROM deviation_daily WHERE plant_id = $plant AND day > latest_day($plant) - 731
    WINDOW fortnight AS (PARTITION BY turbine_id ORDER BY day ROWS 13 PRECEDING)
) GROUP BY turbine_id
