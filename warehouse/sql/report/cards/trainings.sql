-- One row per training run of the latest five.
SELECT product AS "Product", serves_from AS "Trained (UTC)", model AS "Model",
       status AS "Result", reason AS "Reason"
FROM forecast_models WHERE plant_id = $plant ORDER BY serves_from DESC, product, model_id LIMIT 5
