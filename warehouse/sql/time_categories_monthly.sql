-- One row per turbine, local month, category and basis.
SELECT *, month_start AS month FROM lake.time_months
