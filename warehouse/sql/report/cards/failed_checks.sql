-- One row per check that a file's latest version failed, at most 15.
SELECT checks.path AS "File", expectation AS "Check", severity AS "Severity", message AS "Meaning"
FROM validation_results AS checks JOIN ingest_files USING (plant_id, version_id)
WHERE plant_id = $plant AND is_latest AND NOT success
ORDER BY version_id DESC, expectation LIMIT 15
