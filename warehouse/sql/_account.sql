-- One row per turbine or plant, and local day or month: `turbine_id` is NULL for the plant, and
-- `day` for a month. Every ratio of the account is defined here, as a ratio of sums.
WITH gaps AS (
    SELECT
        plant_id,
        turbine_id,
        day,
        sum(gap_hours) AS silent_h,
        sum(gap_hours) FILTER (source = 'none') AS unestimated_h,
        sum(gap_energy_kwh) AS gap_energy_kwh
    FROM lake.gaps_daily
    GROUP BY ALL
),

sums AS (
    SELECT
        plant_id,
        turbine_id,
        month,
        day,
        sum(energy_kwh) AS energy_kwh,
        sum(unassessed_energy_kwh) AS unassessed_energy_kwh,
        sum(COLUMNS('^(loss|normal)_.*_kwh$|_hours$|^(expected|usable|normal)_records$')),
        sum(loss_stopped_kwh * price_per_mwh) / 1000 AS loss_stopped_money,
        sum(loss_curtailed_kwh * price_per_mwh) / 1000 AS loss_curtailed_money,
        sum(loss_icing_kwh * price_per_mwh) / 1000 AS loss_icing_money,
        sum(loss_performance_kwh * price_per_mwh) / 1000 AS loss_performance_money,
        coalesce(sum(silent_h), 0) AS gap_hours,
        coalesce(sum(unestimated_h), 0) AS gap_unestimated_hours,
        if(count(silent_h) > 0, sum(gap_energy_kwh), 0) AS gap_energy_kwh,
        min(COLUMNS('^(currency|fit_id|curve_source)$')),
        -- Below a mean of 0.5 % of rated power (PRODUCING in schemas/limits.py), a percentage
        -- of the energy is noise. Six records make an hour.
        0.005 * avg(rated_power_kw) / 6 AS min_kwh_per_record
    FROM (SELECT *, date_trunc('month', day) AS month FROM lake.account_daily)
    LEFT JOIN gaps USING (plant_id, turbine_id, day)
    GROUP BY plant_id, month, CUBE (turbine_id, day)
),

totals AS (
    SELECT
        *,
        loss_stopped_kwh + loss_curtailed_kwh + loss_icing_kwh + loss_performance_kwh AS lost_kwh,
        energy_kwh - unassessed_energy_kwh AS assessed_kwh,
        greatest(loss_stopped_kwh - loss_environment_kwh, 0) AS downtime_kwh
    FROM sums
)

SELECT
    *,
    energy_kwh + lost_kwh AS expected_energy_kwh,
    CASE WHEN assessed_kwh + lost_kwh > min_kwh_per_record * usable_records
        THEN -100 * lost_kwh / (assessed_kwh + lost_kwh)
    END AS deviation_pct,
    CASE WHEN normal_expected_energy_kwh > min_kwh_per_record * normal_records
        THEN 100 * (normal_energy_kwh / normal_expected_energy_kwh - 1)
    END AS performance_deviation_pct,
    100 * (1 - downtime_hours / nullif(observed_hours, 0)) AS availability_time_pct,
    CASE WHEN lost_kwh IS NOT NULL
        THEN 100 * (1 - downtime_kwh / nullif(greatest(assessed_kwh, 0) + downtime_kwh, 0))
    END AS availability_energy_pct,
    100 * usable_records / expected_records AS coverage_pct
FROM totals
