-- One row per turbine, with its last 30 days in MWh and percent.
WITH recent AS (
    SELECT
        turbine_id,
        sum(energy_kwh) / 1000 AS energy, sum(expected_energy_kwh) / 1000 AS expected,
        sum(loss_stopped_kwh) / 1000 AS stopped, sum(loss_curtailed_kwh) / 1000 AS curtailed,
        sum(loss_icing_kwh) / 1000 AS icing, sum(loss_performance_kwh) / 1000 AS performance,
        -- Daily percentages are weighted by the energy behind them.
        sum(adjusted_deviation_pct * normal_expected_energy_kwh) / nullif(
            sum(normal_expected_energy_kwh) FILTER (adjusted_deviation_pct IS NOT NULL), 0
        ) AS adjusted,
        100 - 100 * sum(downtime_hours) / nullif(sum(observed_hours), 0) AS availability,
        avg(coverage_pct) FILTER (counts_for_coverage($plant, day)) AS coverage,
        arg_max(curve_source, day) AS curve_source
    FROM deviation_daily WHERE plant_id = $plant AND day > latest_day($plant) - 30 GROUP BY ALL
)
SELECT * FROM turbines LEFT JOIN recent USING (turbine_id) WHERE plant_id = $plant ORDER BY turbine_id
