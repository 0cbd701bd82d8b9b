-- One row per turbine and wind speed: the reference and current curves in service.
SELECT turbine_id, rated_power_kw, wind_speed_ms,
       max(power_kw) FILTER (role = 'reference') AS reference_kw,
       max(power_kw) FILTER (role = 'current' AND bin_complete) AS current_kw
FROM curve_points JOIN turbines USING (plant_id, turbine_id)
WHERE plant_id = $plant AND in_service GROUP BY ALL ORDER BY ALL
