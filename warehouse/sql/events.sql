-- One row per turbine, log, code and start: an event that spans months is taken from its last.
WITH newest AS (
    SELECT plant_id, max(month_start) AS newest_month
    FROM lake.event_months
    GROUP BY plant_id
)

SELECT
    plant_id,
    turbine_id,
    log,
    code,
    started_at,
    CASE WHEN as_of IS NULL OR ended_at <= as_of THEN ended_at END AS ended_at,
    category,
    label,
    message,
    limit_kw,
    iec_category,
    component
FROM lake.event_months
JOIN newest USING (plant_id)
LEFT JOIN lake.run_state USING (plant_id)
WHERE NOT runs_on OR month_start = newest_month
