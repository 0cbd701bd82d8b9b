-- One row per file version.
WITH rejected AS (
    SELECT plant_id, version_id, count(*) AS row_count FROM rejected_rows GROUP BY ALL
),

counted AS (
    SELECT
        ledger.* REPLACE (if(status = 'ingested', rows_read, 0) AS rows_read),
        coalesce(rejected.row_count, 0) AS rows_rejected,
        gone.version_id IS NOT NULL AS is_gone,
        dismissed_by,
        dismissed_at
    FROM lake.ingest_ledger AS ledger
    LEFT JOIN rejected USING (plant_id, version_id)
    LEFT JOIN lake.gone_files AS gone USING (plant_id, version_id)
    LEFT JOIN lake.dismissals USING (plant_id, path, sha256)
)

SELECT
    *,
    rows_read - rows_rejected AS rows_accepted,
    version_id = max(version_id) OVER (PARTITION BY plant_id, kind, path, slot) AS is_latest,
    status = 'quarantined' AND is_latest AND NOT is_gone AND dismissed_at IS NULL AS is_problem
FROM counted
