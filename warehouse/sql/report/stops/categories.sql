-- One row per category of time that occurs, the longest first.
SELECT iec_category, sum(hours) AS hours, sum(lost_energy_kwh) / 1000 AS mwh
FROM time_categories_monthly WHERE plant_id = $plant AND month BETWEEN $first AND $month
GROUP BY ALL ORDER BY hours DESC, iec_category
