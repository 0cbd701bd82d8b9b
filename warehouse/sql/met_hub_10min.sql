-- One row per mast, hub height and interval with a valid value.
SELECT * FROM lake.met_hub_10min
