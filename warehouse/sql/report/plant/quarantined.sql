-- One row per file in quarantine, newest first.
SELECT path, ingested_at, reason FROM ingest_files
WHERE plant_id = $plant AND status = 'quarantined' AND is_latest ORDER BY version_id DESC
