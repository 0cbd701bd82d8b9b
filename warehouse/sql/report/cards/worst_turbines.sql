-- One row per turbine, for the 15 that lost most between two local days. Energies are MWh.
SELECT turbine_id AS "Turbine",
       sum(expected_energy_kwh - energy_kwh) / 1000 AS "Lost MWh",
       sum(loss_stopped_kwh) / 1000 AS "Stopped", sum(loss_curtailed_kwh) / 1000 AS "Curtailed",
       sum(loss_icing_kwh) / 1000 AS "Icing", sum(loss_performance_kwh) / 1000 AS "Performance",
       sum(energy_kwh) / 1000 AS "Made MWh"
FROM deviation_daily WHERE plant_id = $plant AND day BETWEEN $first_day AND $last_day
GROUP BY ALL HAVING "Lost MWh" IS NOT NULL ORDER BY 2 DESC, 1 LIMIT 15
