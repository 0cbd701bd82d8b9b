-- One row per file in quarantine, newest first.
SELECT path, ingested_at, reason FROM ingest_files
WHERE plant_id = $plant AND is_problem ORDER BY version_id DESC
