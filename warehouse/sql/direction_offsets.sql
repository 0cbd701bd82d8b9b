-- One row per turbine and period between steps in its heading.
SELECT * FROM lake.direction_offsets
