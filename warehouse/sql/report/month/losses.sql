-- One row per cause of the month's losses.
SELECT cause, sum(loss_kwh) / 1000 AS mwh, sum(loss_money) AS money
FROM losses_daily WHERE plant_id = $plant AND date_trunc('month', day) = $month GROUP BY ALL
