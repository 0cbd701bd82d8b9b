-- One row per rejected or superseded row of an ingested file.
WITH ingested AS (
    SELECT plant_id, version_id, file_id, path FROM lake.ingest_ledger WHERE status = 'ingested'
),

rejections AS (
    SELECT plant_id, version_id, path, line, reason, content
    FROM lake.unread_rows
    JOIN ingested USING (plant_id, version_id)
    UNION ALL
    SELECT
        old.plant_id,
        earlier.version_id,
        earlier.path,
        old.line,
        'superseded by line ' || old.by_line || ' of ' || later.path,
        old.content
    FROM lake.superseded_rows AS old
    JOIN ingested AS earlier USING (plant_id, file_id)
    JOIN ingested AS later ON later.plant_id = old.plant_id AND later.file_id = old.by_file_id
)

-- A line with a column for each turbine or sensor holds several records.
SELECT
    plant_id,
    version_id,
    path,
    line,
    min(reason) AS reason,
    array_to_string(list_sort(list_distinct(list(content))), '; ') AS content
FROM rejections
GROUP BY ALL
