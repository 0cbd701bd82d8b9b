-- One row per turbine, local month and definition.
SELECT *, month_start AS month FROM lake.availability_months
