"""What an operator wants to see of a plant after a run, read from the published tables."""

from collections.abc import Callable
from datetime import timedelta
from functools import partial
from typing import Any

from windledger.report import pictures
from windledger.tasks.context import Context
from windledger.tasks.notify.summary_markdown import Card, Picture, Row, escaped, table
from windledger.text import counted
from windledger.timegrid import INTERVAL, local_day
from windledger.warehouse.publish.database import open_published

Ask = Callable[..., list[Row]]

_MOST_ROWS = 15
_RECENT_DAYS = 30

_FILE_TOTALS = """
SELECT status AS "Status", count(*) AS "Files", sum(rows_read) AS "Rows read",
       sum(rows_accepted) AS "Accepted", sum(rows_rejected) AS "Rejected"
FROM ingest_files WHERE plant_id = $plant GROUP BY ALL ORDER BY ALL
"""
_QUARANTINED = f"""
SELECT path AS "File", ingested_at AS "Seen (UTC)", reason AS "Reason"
FROM ingest_files WHERE plant_id = $plant AND status = 'quarantined' AND is_latest
ORDER BY version_id DESC LIMIT {_MOST_ROWS}
"""
_LATEST_FILES = f"""
SELECT path AS "File", status AS "Status", last_ts AS "Data until (UTC)",
       rows_accepted AS "Accepted", rows_rejected AS "Rejected",
       (SELECT count(*) FILTER (success) || ' of ' || nullif(count(*), 0)
        FROM validation_results AS checks
        WHERE checks.plant_id = $plant AND checks.version_id = files.version_id) AS "Checks passed"
FROM ingest_files AS files WHERE plant_id = $plant ORDER BY version_id DESC LIMIT {_MOST_ROWS}
"""
_FAILED_CHECKS = f"""
SELECT checks.path AS "File", expectation AS "Check", severity AS "Severity", message AS "Meaning"
FROM validation_results AS checks JOIN ingest_files USING (plant_id, version_id)
WHERE plant_id = $plant AND is_latest AND NOT success
ORDER BY version_id DESC, expectation LIMIT {_MOST_ROWS}
"""
_WORST = f"""
SELECT turbine_id AS "Turbine",
       sum(expected_energy_kwh - energy_kwh) / 1000 AS "Lost MWh",
       sum(loss_stopped_kwh) / 1000 AS "Stopped", sum(loss_curtailed_kwh) / 1000 AS "Curtailed",
       sum(loss_icing_kwh) / 1000 AS "Icing", sum(loss_performance_kwh) / 1000 AS "Performance",
       sum(energy_kwh) / 1000 AS "Made MWh"
FROM deviation_daily WHERE plant_id = $plant AND day BETWEEN $first AND $last
GROUP BY ALL HAVING "Lost MWh" IS NOT NULL ORDER BY 2 DESC, 1 LIMIT {_MOST_ROWS}
"""
_OPEN_ALERTS = f"""
SELECT turbine_id AS "Turbine", kind AS "Kind", started_on AS "Since", raised_on AS "Raised"
FROM alerts WHERE plant_id = $plant AND cleared_on IS NULL
ORDER BY raised_on DESC, alert_id LIMIT {_MOST_ROWS}
"""
# Each turbine's latest verdict: the fit that went into service, or else the best one refused.
_VERDICTS = """
SELECT turbine_id AS "Turbine", valid_from AS "From",
       if(status = 'accepted', 'promoted to ' || role, 'rejected') AS "Verdict",
       model AS "Model", rmse_kw AS "RMSE kW", reason AS "Reason"
FROM curve_fits WHERE plant_id = $plant AND role <> 'manufacturer'
QUALIFY row_number() OVER (
    PARTITION BY turbine_id ORDER BY valid_from DESC, status, role, rmse_kw, fit_id
) = 1
ORDER BY "Verdict" DESC, turbine_id
"""
_CURVES = """
SELECT turbine_id, rated_power_kw, wind_speed_ms,
       max(power_kw) FILTER (role = 'reference') AS reference_kw,
       max(power_kw) FILTER (role = 'current' AND bin_complete) AS current_kw
FROM curve_points JOIN turbines USING (plant_id, turbine_id)
WHERE plant_id = $plant AND in_service GROUP BY ALL ORDER BY ALL
"""
_LATEST_ISSUES = """
SELECT product, valid_at, quantile, power_kw, mean_power_kw, capacity_kw, issued_at, step_minutes,
       model, basis, is_reanalysis, is_hindsight, note
FROM forecasts
SEMI JOIN (
    SELECT plant_id, product, max(issued_at) AS issued_at FROM forecasts
    WHERE plant_id = $plant GROUP BY ALL
) USING (plant_id, product, issued_at)
ORDER BY ALL
"""
_TRAININGS = """
SELECT product AS "Product", serves_from AS "Trained (UTC)", model AS "Model",
       status AS "Verdict", reason AS "Reason"
FROM forecast_models WHERE plant_id = $plant ORDER BY serves_from DESC, product, model_id LIMIT 5
"""


def summarize(context: Context) -> list[Card]:
    """Return a page for each subject that the plant's published tables have something on."""
    if not context.project.database.is_file():
        return []
    with open_published(context.project.database) as connection:

        def ask(sql: str, **values: Any) -> list[Row]:
            cursor = connection.execute(sql, {"plant": context.plant_id, **values})
            names = [column[0] for column in cursor.description]
            return [dict(zip(names, row, strict=True)) for row in cursor.fetchall()]

        return [card for make in (_files, _turbines, _curves, _forecast) if (card := make(ask))]


def _section(heading: str, rows: list[Row]) -> str:
    return f"### {heading}\n\n{table(rows)}" if rows else ""


def _files(ask: Ask) -> Card | None:
    if not (totals := ask(_FILE_TOTALS)):
        return None
    parts = [
        _section("In quarantine", ask(_QUARANTINED)),
        _section("Latest files", ask(_LATEST_FILES)),
        _section("Failed checks", ask(_FAILED_CHECKS)),
        _section("All file versions", totals),
    ]
    return Card("ingest", "Ingest and validation", parts)


def _turbines(ask: Ask) -> Card | None:
    plants = ask("SELECT last_ts, timezone FROM plants WHERE plant_id = $plant AND last_ts NOTNULL")
    if not plants:
        return None
    # Whole days only, so that the page changes once a day and not with every file.
    end = local_day(plants[0]["last_ts"] + INTERVAL, plants[0]["timezone"])
    first, last = end - timedelta(days=_RECENT_DAYS), end - timedelta(days=1)
    if not (worst := ask(_WORST, first=first, last=last)):
        return None
    causes = ("Stopped", "Curtailed", "Icing", "Performance")
    losses = {row["Turbine"]: {cause: row[cause] or 0.0 for cause in causes} for row in worst}
    parts: list[str | Picture] = [
        f"Energy lost against the reference curves from {first} to {last}, in MWh, worst first. "
        "A negative loss is a gain.",
        Picture("Losses by turbine and cause", partial(pictures.losses, losses)),
        table(worst),
        _section("Open alerts", ask(_OPEN_ALERTS)),
    ]
    return Card("worst-turbines", "Worst turbines", parts)


def _curves(ask: Ask) -> Card | None:
    if not (verdicts := ask(_VERDICTS)):
        return None
    rejected = sum(row["Verdict"] == "rejected" for row in verdicts)
    parts: list[str | Picture] = [
        f"The latest fit of {counted(len(verdicts), 'turbine')}: {len(verdicts) - rejected} "
        f"promoted, {rejected} rejected. After a rejection the curve in service stays."
    ]
    if points := ask(_CURVES):
        parts.append(Picture("Curves in service", partial(pictures.curves, points)))
    parts.append(table(verdicts[:_MOST_ROWS]))
    if len(verdicts) > _MOST_ROWS:
        parts.append(f"The other {len(verdicts) - _MOST_ROWS} are in `curve_fits`.")
    return Card("curves", "Curve promotions", parts)


def _forecast(ask: Ask) -> Card | None:
    if not (rows := ask(_LATEST_ISSUES)):
        return None
    parts: list[str | Picture] = []
    for product in dict.fromkeys(row["product"] for row in rows):
        issue = [row for row in rows if row["product"] == product]
        parts += [f"### {escaped(product)}", *_about_issue(issue)]
        parts.append(Picture(f"Forecast {product}", partial(pictures.forecast, issue)))
    parts.append(_section("Latest trainings", ask(_TRAININGS)))
    return Card("forecast", "Latest forecast", parts)


def _about_issue(rows: list[Row]) -> list[str]:
    steps = list({row["valid_at"]: row for row in rows}.values())
    hours = sum(step["step_minutes"] for step in steps) / 60
    energy_kwh = sum(step["mean_power_kw"] * step["step_minutes"] / 60 for step in steps)
    models, bases = (", ".join(dict.fromkeys(s[key] for s in steps)) for key in ("model", "basis"))
    when = "in hindsight for" if rows[0]["is_hindsight"] else "at"
    lines = [
        f"Issued {when} {rows[0]['issued_at']:%Y-%m-%d %H:%M} UTC by {escaped(models)}, from "
        f"{escaped(bases)}: {energy_kwh / 1000:,.1f} MWh expected in {hours:g} hours."
    ]
    notes = [note for note in dict.fromkeys(step["note"] for step in steps) if note]
    if any(step["is_reanalysis"] for step in steps) and "reanalysis" not in " ".join(notes):
        lines.append(
            "**A reanalysis stood in for the weather forecast.** Real forecasts have larger errors."
        )
    return lines + [f"**Note.** {escaped(note)}" for note in notes]
