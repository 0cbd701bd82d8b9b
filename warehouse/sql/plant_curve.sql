-- One row per wind speed.
SELECT * FROM lake.plant_curve
