-- One row per alert episode.
SELECT * FROM lake.turbine_alerts
UNION ALL BY NAME
SELECT * FROM lake.direction_alerts
UNION ALL BY NAME
SELECT * FROM lake.data_alerts
UNION ALL BY NAME
SELECT * FROM lake.forecast_alerts
