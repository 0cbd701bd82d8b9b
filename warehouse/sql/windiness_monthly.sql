-- One row per plant and local month.
SELECT * FROM lake.windiness_monthly
