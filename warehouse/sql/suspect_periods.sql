-- One row per signal and period that is not credible.
SELECT * FROM lake.suspect_periods
