-- One row per alert that is open or was cleared in the last two years.
SELECT * FROM alerts
WHERE plant_id = $plant AND coalesce(cleared_on > latest_day($plant) - 731, true)
ORDER BY cleared_on DESC NULLS FIRST, lost_energy_kwh DESC NULLS LAST, alert_id
