"""What the report shows, asked of the published tables as any BI tool would ask it."""

from typing import Any

import duckdb
import pyarrow as pa

Row = dict[str, Any]

_LAST_DAY = "(SELECT max(day) FROM plant_daily WHERE plant_id = $plant)"
_LAST_YEAR = f"month > {_LAST_DAY} - INTERVAL 12 MONTH"
# The last day is usually still under way, and its remaining hours are not missing.
_WHOLE_DAYS = f"""(
    day < {_LAST_DAY} OR day = (SELECT min(day) FROM plant_daily WHERE plant_id = $plant)
)"""
_ENERGY = """
    sum(energy_kwh) / 1000 AS energy,
    sum(expected_energy_kwh) / 1000 AS expected,
    sum(loss_stopped_kwh) / 1000 AS stopped,
    sum(loss_curtailed_kwh) / 1000 AS curtailed,
    sum(loss_icing_kwh) / 1000 AS icing,
    sum(loss_performance_kwh) / 1000 AS performance
"""
# Daily percentages are weighted by the energy behind them, never averaged plainly.
_ADJUSTED = """
    sum(adjusted_deviation_pct * normal_expected_energy_kwh) {over}
    / nullif(sum(normal_expected_energy_kwh) FILTER (adjusted_deviation_pct IS NOT NULL) {over}, 0)
"""
_RAW = (
    "100 * sum(normal_energy_kwh) {over} / nullif(sum(normal_expected_energy_kwh) {over}, 0) - 100"
)

_PLANT_QUERIES = {
    "plant": "SELECT * FROM plants WHERE plant_id = $plant",
    "periods": f"""
        SELECT
            min(day) AS first_day, max(day) AS last_day, count(*) AS days,
            {_ENERGY},
            sum(energy_kwh) FILTER (expected_energy_kwh IS NULL) / 1000 AS unjudged,
            sum(loss_stopped_money + loss_curtailed_money + loss_icing_money
                + loss_performance_money) AS money,
            any_value(currency) AS currency,
            avg(coverage_pct) FILTER ({_WHOLE_DAYS}) AS coverage
        FROM plant_daily, (VALUES (30), (365), (100000)) AS period(length)
        WHERE plant_id = $plant AND day > {_LAST_DAY} - length
        GROUP BY length ORDER BY length
    """,
    "turbines": f"""
        WITH recent AS (
            SELECT
                turbine_id, {_ENERGY}, {_ADJUSTED.format(over="")} AS adjusted,
                100 - 100 * sum(downtime_hours) / nullif(sum(observed_hours), 0) AS availability,
                avg(coverage_pct) FILTER ({_WHOLE_DAYS}) AS coverage,
                arg_max(curve_source, day) AS curve_source
            FROM deviation_daily WHERE plant_id = $plant AND day > {_LAST_DAY} - 30 GROUP BY ALL
        )
        SELECT * FROM turbines LEFT JOIN recent USING (turbine_id)
        WHERE plant_id = $plant ORDER BY turbine_id
    """,
    "alerts": f"""
        SELECT * FROM alerts
        WHERE plant_id = $plant AND coalesce(cleared_on > {_LAST_DAY} - 731, true)
        ORDER BY cleared_on DESC NULLS FIRST, lost_energy_kwh DESC NULLS LAST, alert_id
    """,
    "quarantined": """
        SELECT path, reason FROM ingest_files
        WHERE plant_id = $plant AND status = 'quarantined' AND is_latest ORDER BY version_id DESC
    """,
    "months": f"""
        SELECT
            turbine_id,
            list(strftime(month, '%Y-%m') ORDER BY month) AS month,
            list(round(if(hours >= 48, adjusted_deviation_pct, NULL), 1) ORDER BY month) AS adjusted
        FROM (
            SELECT plant_id, turbine_id, month, adjusted_deviation_pct, observed_hours AS hours
            FROM deviation_monthly
            UNION ALL BY NAME
            SELECT plant_id, month, adjusted_deviation_pct, observed_hours / turbine_count AS hours
            FROM plant_monthly JOIN plants USING (plant_id)
        )
        WHERE plant_id = $plant AND month > {_LAST_DAY} - INTERVAL 36 MONTH
        GROUP BY ALL ORDER BY turbine_id NULLS FIRST
    """,
    "coverage": f"""
        SELECT
            day,
            round(100 * sum(usable_records) / sum(expected_records), 1) AS usable,
            round(100 * sum(received_records - usable_records) / sum(expected_records), 1)
                AS faulty,
            round(100 * sum(missing_records) / sum(expected_records), 1) AS missing
        FROM data_quality_daily
        WHERE plant_id = $plant AND day >= {_LAST_DAY} - 90 AND {_WHOLE_DAYS}
        GROUP BY day ORDER BY day
    """,
    "forecast": """
        WITH latest AS (
            SELECT product, max(issued_at) AS issued_at FROM forecasts
            WHERE plant_id = $plant GROUP BY ALL
        )
        SELECT
            product, issued_at, valid_at, step_minutes, model, basis, is_reanalysis, note,
            any_value(mean_power_kw) / 1000 AS mean,
            list(quantile ORDER BY quantile) AS quantiles,
            list(round(power_kw / 1000, 3) ORDER BY quantile) AS power
        FROM forecasts JOIN latest USING (product, issued_at)
        WHERE plant_id = $plant GROUP BY ALL ORDER BY product, valid_at
    """,
    "outcomes": f"""
        SELECT
            product, valid_at,
            round(arg_min(measured_kw, lead_h) / 1000, 3) AS measured,
            round(arg_min(mean_power_kw, lead_h) / 1000, 3) AS mean
        FROM forecast_outcomes WHERE plant_id = $plant AND day > {_LAST_DAY} - 3
        GROUP BY ALL ORDER BY ALL
    """,
    "accuracy": f"""
        SELECT
            product,
            count(DISTINCT issued_at) AS forecasts,
            100 * sqrt(avg(pow((mean_power_kw - measured_kw) / capacity_kw, 2))) AS nrmse,
            100 * avg(is_within_80::INT) AS within_80,
            100 - 100 * sum(pinball_kw) FILTER (climatology_pinball_kw IS NOT NULL)
                / nullif(sum(climatology_pinball_kw), 0) AS skill,
            bool_or(is_reanalysis) AS is_reanalysis
        FROM forecast_outcomes WHERE plant_id = $plant AND day > {_LAST_DAY} - 30
        GROUP BY product ORDER BY product
    """,
}

_TURBINE_QUERIES = {
    "daily": f"""
        SELECT
            turbine_id, min(day)::TEXT AS first_day,
            list(daily ORDER BY day) AS daily,
            list(raw ORDER BY day) AS raw,
            list(adjusted ORDER BY day) AS adjusted
        FROM (
            SELECT
                turbine_id, day, round(adjusted_deviation_pct, 1) AS daily,
                round({_RAW.format(over="OVER fortnight")}, 1) AS raw,
                round({_ADJUSTED.format(over="OVER fortnight")}, 1) AS adjusted
            FROM deviation_daily WHERE plant_id = $plant AND day > {_LAST_DAY} - 731
            WINDOW fortnight AS (PARTITION BY turbine_id ORDER BY day ROWS 13 PRECEDING)
        ) GROUP BY turbine_id
    """,
    "bins": f"""
        SELECT
            turbine_id,
            list(wind_bin_ms ORDER BY wind_bin_ms) AS wind,
            list(deviation ORDER BY wind_bin_ms) AS deviation,
            list(hours ORDER BY wind_bin_ms) AS hours
        FROM (
            SELECT
                turbine_id, wind_bin_ms, round(sum(normal_records) / 6, 1) AS hours,
                round(6 * sum(normal_energy_kwh - normal_expected_energy_kwh)
                    / sum(normal_records), 1) AS deviation
            FROM deviation_by_bin
            WHERE plant_id = $plant AND month > {_LAST_DAY} - INTERVAL 3 MONTH
            GROUP BY ALL HAVING sum(normal_records) >= 3
        ) GROUP BY turbine_id
    """,
    "curves": f"""
        SELECT
            turbine_id, role, in_service, valid_from::TEXT AS valid_from,
            list(wind_speed_ms ORDER BY wind_speed_ms) AS wind,
            list(round(power_kw, 1) ORDER BY wind_speed_ms) AS power,
            list(round(p10_kw) ORDER BY wind_speed_ms) FILTER (role = 'reference') AS p10,
            list(round(p90_kw) ORDER BY wind_speed_ms) FILTER (role = 'reference') AS p90,
            max(wind_speed_ms) FILTER (bin_complete) AS last_bin
        FROM curve_points
        WHERE plant_id = $plant AND (
            in_service OR role = 'current' AND {_LAST_YEAR.replace("month", "valid_from", 1)}
        )
        GROUP BY fit_id, turbine_id, role, in_service, valid_from ORDER BY valid_from, role, fit_id
    """,
    "fits": """
        SELECT
            fits.turbine_id, fits.valid_from, fits.role, fits.model, fits.source, fits.in_service,
            status, reason, production_h, rmse_kw, aep.aep_extrapolated_kwh / 1000 AS aep
        FROM curve_fits AS fits
        LEFT JOIN curve_aep AS aep ON aep.plant_id = fits.plant_id AND aep.fit_id = fits.fit_id
            AND aep.distribution = 'weibull'
        WHERE fits.plant_id = $plant
        QUALIFY fits.in_service OR row_number() OVER (
            PARTITION BY fits.turbine_id ORDER BY fits.valid_from DESC, fits.fit_id
        ) <= 12
        ORDER BY fits.valid_from DESC, fits.role, fits.fit_id
    """,
}


def plant_data(connection: duckdb.DuckDBPyConnection, plant_id: str) -> dict[str, list[Row]]:
    """Return the rows behind a plant's page, by the name of their query."""
    return {name: _rows(connection, sql, plant_id) for name, sql in _PLANT_QUERIES.items()}


def turbine_data(
    connection: duckdb.DuckDBPyConnection, plant_id: str
) -> dict[str, dict[str, list[Row]]]:
    """Return the rows behind the turbines' pages, by turbine and the name of their query."""
    turbines: dict[str, dict[str, list[Row]]] = {}
    for name, sql in _TURBINE_QUERIES.items():
        for row in _rows(connection, sql, plant_id):
            turbines.setdefault(row.pop("turbine_id"), {}).setdefault(name, []).append(row)
    return turbines


def _rows(connection: duckdb.DuckDBPyConnection, sql: str, plant_id: str) -> list[Row]:
    rows: list[Row] = pa.table(connection.sql(sql, params={"plant": plant_id})).to_pylist()
    return rows
