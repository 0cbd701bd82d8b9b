-- One row for each of the last 13 months of a plant with a meter.
SELECT
    month, meters, metered_kwh / 1000 AS metered, turbine_energy_kwh / 1000 AS turbines,
    electrical_loss_pct AS loss, meter_coverage_pct AS coverage, compared_pct AS compared
FROM meter_monthly
WHERE plant_id = $plant AND month BETWEEN $month - INTERVAL 12 MONTH AND $month ORDER BY month DESC
