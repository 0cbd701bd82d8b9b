-- One row per file version of the latest 15.
SELECT path AS "File", status AS "Status", last_ts AS "Data until (UTC)",
       rows_accepted AS "Accepted", rows_rejected AS "Rejected",
       (SELECT count(*) FILTER (success) || ' of ' || nullif(count(*), 0)
        FROM validation_results AS checks
        WHERE checks.plant_id = $plant AND checks.version_id = files.version_id) AS "Checks passed"
FROM ingest_files AS files WHERE plant_id = $plant ORDER BY version_id DESC LIMIT 15
