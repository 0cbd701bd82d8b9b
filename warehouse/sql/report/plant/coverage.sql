-- One row per day of the last 90: shares (%) of the expected records.
SELECT
    day,
    round(100 * sum(usable_records) / sum(expected_records), 1) AS usable,
    round(100 * sum(received_records - usable_records) / sum(expected_records), 1) AS faulty,
    round(100 * sum(missing_records) / sum(expected_records), 1) AS missing
FROM data_quality_daily
WHERE plant_id = $plant AND day >= latest_day($plant) - 90 AND counts_for_coverage($plant, day)
GROUP BY day ORDER BY day
