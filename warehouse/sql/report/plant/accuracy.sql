-- One row per product: its scores (%) over the last 30 days.
SELECT
    product,
    count(DISTINCT issued_at) AS forecasts,
    100 * sqrt(avg(pow((mean_power_kw - measured_kw) / capacity_kw, 2))) AS nrmse,
    100 * avg(is_within_80::INT) AS within_80,
    100 - 100 * sum(pinball_kw) FILTER (climatology_pinball_kw IS NOT NULL)
        / nullif(sum(climatology_pinball_kw), 0) AS skill,
    bool_or(is_reanalysis) AS is_reanalysis
FROM forecast_outcomes WHERE plant_id = $plant AND day > latest_day($plant) - 30
GROUP BY product ORDER BY product
