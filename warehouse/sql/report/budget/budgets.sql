-- One row per month with a budget, from the January before last. Energies are MWh.
SELECT
    month, budget_kwh / 1000 AS budget, actual_kwh / 1000 AS actual, actual_basis, elapsed_pct,
    currency, budget_file
FROM budget_monthly
WHERE plant_id = $plant AND month BETWEEN date_trunc('year', $month - INTERVAL 12 MONTH) AND $month
ORDER BY month
