-- One row per stop and local month that it reaches into.
SELECT part.* EXCLUDE (ongoing), month_start AS month, whole.reason, whole.author
FROM lake.stop_months AS part JOIN stops AS whole USING (plant_id, turbine_id, started_at)
