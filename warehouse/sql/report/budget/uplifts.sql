-- One row per change of a turbine, the latest first.
FROM uplift WHERE plant_id = $plant ORDER BY changed_on DESC, turbine_id
