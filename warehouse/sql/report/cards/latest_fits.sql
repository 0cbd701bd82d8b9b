-- One row per turbine: its latest fit that went into service, or else the best one rejected.
SELECT turbine_id AS "Turbine", valid_from AS "From",
       if(status = 'accepted', 'promoted to ' || role, 'rejected') AS "Result",
       model AS "Model", rmse_kw AS "RMSE kW", reason AS "Reason"
FROM curve_fits WHERE plant_id = $plant AND role <> 'manufacturer'
QUALIFY row_number() OVER (
    PARTITION BY turbine_id ORDER BY valid_from DESC, status, role, rmse_kw, fit_id
) = 1
ORDER BY "Result" DESC, turbine_id
