-- One row per status of file versions. In this folder, quoted names are table headings.
SELECT status AS "Status", count(*) AS "Files", sum(rows_read) AS "Rows read",
       sum(rows_accepted) AS "Accepted", sum(rows_rejected) AS "Rejected"
FROM ingest_files WHERE plant_id = $plant GROUP BY ALL ORDER BY ALL
