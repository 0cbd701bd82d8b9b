-- One row per turbine, also for one that has never stopped.
SELECT * FROM lake.reliability WHERE subject = 'turbine'
