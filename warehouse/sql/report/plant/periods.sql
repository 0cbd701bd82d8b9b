-- One row each for the last 30 days, the last 365 and the whole history. Energies are MWh, and
-- `losses` and `money` are by cause.
WITH periods AS (SELECT length, latest_day($plant) - length AS before FROM unnest([30, 365, 100000]) AS t(length)),

causes AS (
    SELECT length, map(list(cause), list(mwh)) AS losses, map(list(cause), list(money)) AS money
    FROM (
        SELECT length, cause, sum(loss_kwh) / 1000 AS mwh, sum(loss_money) AS money
        FROM losses_daily JOIN periods ON day > before WHERE plant_id = $plant GROUP BY ALL ORDER BY ALL
    )
    GROUP BY ALL
),

gaps AS (
    SELECT length, list(source ORDER BY hours DESC, source) AS gap_sources
    FROM (
        SELECT length, source, sum(gap_hours) AS hours
        FROM gaps_daily JOIN periods ON day > before WHERE plant_id = $plant AND source <> 'none' GROUP BY ALL
    )
    GROUP BY ALL
),

totals AS (
    SELECT
        length, min(day) AS first_day, max(day) AS last_day, count(*) AS days,
        sum(energy_kwh) / 1000 AS energy, sum(expected_energy_kwh) / 1000 AS expected,
        sum(energy_kwh) FILTER (expected_energy_kwh IS NULL) / 1000 AS unassessed,
        sum(gap_hours) AS gap_hours, sum(gap_unestimated_hours) AS gap_unestimated_hours,
        sum(gap_energy_kwh) FILTER (gap_hours > 0) / 1000 AS gap_energy,
        any_value(currency) AS currency,
        avg(coverage_pct) FILTER (counts_for_coverage($plant, day)) AS coverage
    FROM plant_daily JOIN periods ON day > before WHERE plant_id = $plant GROUP BY length
)
SELECT * EXCLUDE (length) FROM totals LEFT JOIN causes USING (length) LEFT JOIN gaps USING (length) ORDER BY length
