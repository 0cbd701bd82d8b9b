-- One row per turbine and row of the overrides file.
SELECT * FROM lake.overrides
