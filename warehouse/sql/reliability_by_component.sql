-- One row per component, and one for the stops that have none.
SELECT * FROM lake.reliability WHERE subject = 'component' AND stop_count > 0
