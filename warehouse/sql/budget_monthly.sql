-- One row per plant and local month that has a budget.
SELECT *, month_start AS month FROM lake.budget_months
