-- One row per code that began a stop.
SELECT * FROM lake.reliability WHERE subject = 'code' AND code IS NOT NULL
