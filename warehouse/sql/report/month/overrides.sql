-- One row per line of the overrides file that reaches into the month.
SELECT started_at, ended_at, category, reason, author, list(turbine_id ORDER BY turbine_id) AS turbines
FROM overrides WHERE plant_id = $plant AND started_at < $end AND ended_at > $start
GROUP BY line, started_at, ended_at, category, reason, author ORDER BY started_at, line
