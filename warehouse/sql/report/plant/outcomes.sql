-- One row per product and interval of the last three days: MW, at the shortest lead time.
SELECT
    product, valid_at,
    round(arg_min(measured_kw, lead_h) / 1000, 3) AS measured,
    round(arg_min(mean_power_kw, lead_h) / 1000, 3) AS mean
FROM forecast_outcomes WHERE plant_id = $plant AND day > latest_day($plant) - 3
GROUP BY ALL ORDER BY ALL
