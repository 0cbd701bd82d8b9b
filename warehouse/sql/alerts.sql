-- One row per alert episode.
WITH first_release AS (
    SELECT * FROM lake.turbine_alerts
    UNION ALL BY NAME
    SELECT * FROM lake.forecast_alerts
),

episodes AS (
    SELECT * FROM lake.current_alerts
    UNION ALL BY NAME
    -- A plant that release 0.1.0 ran last has no register yet. Later sources need no line here.
    SELECT * FROM first_release ANTI JOIN lake.current_alerts USING (plant_id)
)

SELECT
    * REPLACE (
        coalesce(cleared_on, withdrawn_on) AS cleared_on,
        if(withdrawn_on IS NULL, lost_energy_kwh, NULL) AS lost_energy_kwh
    ),
    CASE
        WHEN withdrawn_on IS NOT NULL THEN 'withdrawn'
        WHEN episodes.cleared_on IS NOT NULL THEN 'cleared'
        WHEN is_snoozed THEN 'snoozed'
        WHEN acknowledged_at IS NOT NULL THEN 'acknowledged'
        ELSE 'open'
    END AS status
FROM episodes
LEFT JOIN lake.alert_handling USING (plant_id, alert_id)
