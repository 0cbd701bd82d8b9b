-- One row per open alert of the latest 15.
SELECT turbine_id AS "Turbine", kind AS "Kind", started_on AS "Since", raised_on AS "Raised"
FROM alerts WHERE plant_id = $plant AND status IN ('open', 'acknowledged')
ORDER BY raised_on DESC, alert_id LIMIT 15
