-- One row for the month and for each of the twelve before it. Energies are MWh, and NULL in a
-- month without a usable record.
SELECT
    month, coverage_pct AS coverage, adjusted_deviation_pct AS adjusted, currency,
    if(coverage_pct > 0, energy_kwh / 1000, NULL) AS energy,
    expected_energy_kwh / 1000 AS expected, unassessed_energy_kwh / 1000 AS unassessed,
    gap_hours, gap_unestimated_hours, gap_energy_kwh / 1000 AS gap_energy
FROM plant_monthly
WHERE plant_id = $plant AND month BETWEEN $month - INTERVAL 12 MONTH AND $month ORDER BY month
