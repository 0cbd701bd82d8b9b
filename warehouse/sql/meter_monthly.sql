-- One row per plant with a meter, and local month.
SELECT *, month_start AS month FROM lake.meter_months
