-- One row per day of the month, in MWh.
SELECT day, if(coverage_pct > 0, energy_kwh / 1000, NULL) AS energy, expected_energy_kwh / 1000 AS expected
FROM plant_daily WHERE plant_id = $plant AND date_trunc('month', day) = $month ORDER BY day
