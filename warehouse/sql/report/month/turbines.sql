-- One row per turbine with an account in the month, in MWh and percent. `losses` is by cause.
WITH causes AS (
    SELECT turbine_id, map(list(cause), list(mwh)) AS losses
    FROM (
        SELECT turbine_id, cause, sum(loss_kwh) / 1000 AS mwh FROM losses_daily
        WHERE plant_id = $plant AND date_trunc('month', day) = $month GROUP BY ALL
    )
    GROUP BY ALL
)
SELECT
    turbine_id, losses, reference_end, coverage_pct AS coverage, adjusted_deviation_pct AS adjusted,
    if(coverage_pct > 0, energy_kwh / 1000, NULL) AS energy, expected_energy_kwh / 1000 AS expected
FROM deviation_monthly JOIN turbines USING (plant_id, turbine_id) LEFT JOIN causes USING (turbine_id)
WHERE plant_id = $plant AND month = $month ORDER BY turbine_id
