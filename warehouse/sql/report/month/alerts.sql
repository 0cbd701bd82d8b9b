-- One row per alert whose episode reaches into the month, unless it proved unfounded.
SELECT * FROM alerts
WHERE plant_id = $plant AND status <> 'withdrawn'
    AND started_on <= last_day($month) AND coalesce(cleared_on >= $month, true)
ORDER BY lost_energy_kwh DESC NULLS LAST, alert_id
