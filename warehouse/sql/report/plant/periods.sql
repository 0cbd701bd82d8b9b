-- One row each for the last 30 days, the last 365 and the whole history. Energies are MWh.
SELECT
    min(day) AS first_day, max(day) AS last_day, count(*) AS days,
    sum(energy_kwh) / 1000 AS energy, sum(expected_energy_kwh) / 1000 AS expected,
    sum(loss_stopped_kwh) / 1000 AS stopped, sum(loss_curtailed_kwh) / 1000 AS curtailed,
    sum(loss_icing_kwh) / 1000 AS icing, sum(loss_performance_kwh) / 1000 AS performance,
    sum(energy_kwh) FILTER (expected_energy_kwh IS NULL) / 1000 AS unassessed,
    sum(loss_stopped_money + loss_curtailed_money + loss_icing_money + loss_performance_money) AS money,
    any_value(currency) AS currency,
    avg(coverage_pct) FILTER (counts_for_coverage($plant, day)) AS coverage
FROM plant_daily, (VALUES (30), (365), (100000)) AS period(length)
WHERE plant_id = $plant AND day > latest_day($plant) - length
GROUP BY length ORDER BY length
