-- One row per turbine, local day and source.
SELECT * FROM lake.gaps_daily
