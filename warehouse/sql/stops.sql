-- One row per stop: the sum of its parts in each month, which share its start and its cause.
SELECT
    plant_id,
    turbine_id,
    started_at,
    max(ended_at) AS ended_at,
    arg_max(ongoing, month_start) AND max(month_start) = any_value(newest_month) AS ongoing,
    any_value(COLUMNS('^(code|message|component|category|iec_category|basis|currency)$')),
    sum(COLUMNS('_(h|hours|kwh|money)$'))
FROM lake.stop_months
JOIN (SELECT plant_id, max(month_start) AS newest_month FROM lake.time_months GROUP BY plant_id)
    USING (plant_id)
GROUP BY plant_id, turbine_id, started_at
