-- One row per source or turbine.
SELECT * FROM lake.feeds
