-- One row per horizon, the shortest first. p50 to p99 are MWh a year.
SELECT *, COLUMNS('^(p\d\d)_kwh$') / 1000 AS '\1' FROM long_term_yield
WHERE plant_id = $plant ORDER BY horizon = 'long_term', horizon
