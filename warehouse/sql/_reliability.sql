-- One row per turbine, per code and per component, as `subject` says. A failure is a forced outage.
WITH operation AS (
    SELECT
        plant_id,
        turbine_id,
        max(month_start) AS newest_month,
        coalesce(sum(hours) FILTER (iec_category LIKE '%_performance'), 0) AS operating_hours
    FROM lake.time_months
    GROUP BY plant_id, ROLLUP (turbine_id)
),

whole AS (
    SELECT
        plant_id,
        turbine_id,
        started_at,
        any_value(COLUMNS('^(code|message|component|currency)$')),
        any_value(iec_category) = 'forced_outage' AS failed,
        bool_or(ongoing AND month_start = newest_month) AS unfinished,
        sum(COLUMNS('^(duration_h|lost_energy_kwh|lost_money)$'))
    FROM lake.stop_months
    JOIN (SELECT plant_id, newest_month FROM operation WHERE turbine_id IS NULL) USING (plant_id)
    GROUP BY plant_id, turbine_id, started_at
),

sums AS (
    SELECT
        plant_id,
        turbine_id,
        code,
        component,
        CASE 0
            WHEN grouping(turbine_id) THEN 'turbine' WHEN grouping(code) THEN 'code'
            ELSE 'component'
        END AS subject,
        arg_max(message, (started_at, turbine_id)) AS message,
        count(started_at) AS stop_count,
        count(started_at) FILTER (failed) AS failure_count,
        coalesce(sum(duration_h), 0) AS stop_hours,
        coalesce(sum(lost_energy_kwh), 0) AS lost_energy_kwh,
        sum(lost_money) AS lost_money,
        avg(duration_h) FILTER (failed AND NOT unfinished) AS mttr_h,
        min(currency) AS currency
    FROM (SELECT plant_id, turbine_id FROM operation WHERE turbine_id IS NOT NULL)
    LEFT JOIN whole USING (plant_id, turbine_id)
    GROUP BY plant_id, GROUPING SETS (turbine_id, code, component)
)

SELECT sums.*, operating_hours, operating_hours / nullif(failure_count, 0) AS mtbf_h
FROM sums
JOIN operation
    ON sums.plant_id = operation.plant_id
    AND sums.turbine_id IS NOT DISTINCT FROM operation.turbine_id
