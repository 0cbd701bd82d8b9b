-- One row per step and cause of those months.
SELECT month, step, cause, energy_kwh / 1000 AS mwh, money FROM budget_steps
WHERE plant_id = $plant AND month BETWEEN date_trunc('year', $month - INTERVAL 12 MONTH) AND $month
ORDER BY month, position
