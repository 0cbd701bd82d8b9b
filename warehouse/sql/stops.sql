-- One row per stop: the sum of its parts in each month, which share its start and its cause.
WITH whole AS (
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
),

-- Overrides that meet and have one category make one stop.
corrections AS (
    SELECT
        whole.plant_id,
        whole.turbine_id,
        whole.started_at,
        string_agg(DISTINCT reason, '; ' ORDER BY reason) AS reason,
        string_agg(DISTINCT author, '; ' ORDER BY author) AS author
    FROM whole JOIN lake.overrides AS own USING (plant_id, turbine_id)
    WHERE basis = 'override' AND own.started_at < whole.ended_at AND own.ended_at > whole.started_at
    GROUP BY ALL
)

SELECT * FROM whole LEFT JOIN corrections USING (plant_id, turbine_id, started_at)
