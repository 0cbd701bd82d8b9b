-- One row per category, with its part of the 2,000 longest stops, which a browser draws quickly.
SELECT
    category,
    list(COLUMNS('^(turbine_id|started_at|ended_at|cause|mwh)$') ORDER BY started_at, turbine_id)
FROM (FROM stops_within($plant, $first, $month) ORDER BY hours DESC, started_at, turbine_id LIMIT 2000)
GROUP BY category ORDER BY category
