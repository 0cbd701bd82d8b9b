-- One row per turbine and change in the config.
SELECT * FROM lake.uplift
