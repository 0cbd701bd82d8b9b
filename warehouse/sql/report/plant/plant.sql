-- One row: the plant.
SELECT * FROM plants WHERE plant_id = $plant
