-- One row per product and interval of its latest forecast. `mean` and `power` are MW.
SELECT
    product, issued_at, valid_at, step_minutes, model, basis, note, capacity_kw,
    is_reanalysis, is_hindsight,
    any_value(mean_power_kw) / 1000 AS mean,
    list(quantile ORDER BY quantile) AS quantiles,
    list(round(power_kw / 1000, 3) ORDER BY quantile) AS power
FROM forecasts SEMI JOIN (
    SELECT product, max(issued_at) AS issued_at FROM forecasts WHERE plant_id = $plant GROUP BY ALL
) USING (product, issued_at)
WHERE plant_id = $plant GROUP BY ALL ORDER BY product, valid_at
