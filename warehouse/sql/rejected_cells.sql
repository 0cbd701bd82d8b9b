-- One row per bad cell of an ingested file.
SELECT plant_id, version_id, path, line, column_name, value, cells.reason, cell_count
FROM lake.unread_cells AS cells
JOIN lake.ingest_ledger USING (plant_id, version_id)
WHERE status = 'ingested'
