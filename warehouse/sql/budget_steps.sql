-- One row per plant, local month, step and cause.
SELECT *, month_start AS month FROM lake.budget_month_steps
