-- One row per turbine that was assessed or had gaps between two local days. Energies are MWh.
WITH causes AS (
    SELECT turbine_id, map(list(cause), list(mwh)) AS losses
    FROM (
        SELECT turbine_id, cause, sum(loss_kwh) / 1000 AS mwh FROM losses_daily
        WHERE plant_id = $plant AND day BETWEEN $first_day AND $last_day GROUP BY ALL
    )
    GROUP BY ALL
)
SELECT
    turbine_id, any_value(losses) AS losses, sum(energy_kwh) / 1000 AS energy,
    sum(gap_hours) AS gap_hours, sum(gap_energy_kwh) FILTER (gap_hours > 0) / 1000 AS gap_energy
FROM deviation_daily LEFT JOIN causes USING (turbine_id)
WHERE plant_id = $plant AND day BETWEEN $first_day AND $last_day
GROUP BY turbine_id HAVING count(losses) > 0 OR count(gap_energy_kwh) FILTER (gap_hours > 0) > 0
ORDER BY turbine_id
