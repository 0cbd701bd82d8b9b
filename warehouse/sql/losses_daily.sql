-- One row per turbine, local day, cause and basis. What the weather and the turbine's own change
-- explain is taken out of the unexplained, so that the day's sum stays the same.
WITH explained AS (
    UNPIVOT lake.performance_daily ON weather_kwh AS weather, own_change_kwh AS own_change
    INTO NAME cause VALUE loss_kwh
),

entries AS (
    SELECT plant_id, turbine_id, day, cause, basis, loss, loss_kwh FROM lake.causes_daily
    UNION ALL
    SELECT plant_id, turbine_id, day, cause, 'inferred', 'performance', loss_kwh FROM explained
    UNION ALL
    SELECT plant_id, turbine_id, day, 'unexplained', 'inferred', 'performance', -loss_kwh
    FROM explained
),

sums AS (SELECT * EXCLUDE (loss_kwh), sum(loss_kwh) AS loss_kwh FROM entries GROUP BY ALL)

SELECT sums.*, loss_kwh * price_per_mwh / 1000 AS loss_money, currency
FROM sums JOIN lake.account_daily USING (plant_id, turbine_id, day)
