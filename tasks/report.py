"""Write the HTML report, and make the summary cards, from the published tables.

`assets/drawn.json` holds the fingerprint of what each plant's pages and each month's scatter were
drawn from, so a run redraws only what is stale, and otherwise imports no drawing code.
"""

import json
import shutil
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any
from zoneinfo import ZoneInfo

from windledger.errors import UsageError
from windledger.schemas.tables.monitoring import SCADA_10MIN
from windledger.tasks.context import Context
from windledger.tasks.project import Project
from windledger.warehouse.files import locked, remove_unfinished, write_text
from windledger.warehouse.lake.fingerprints import code_digest, digest_of
from windledger.warehouse.lake.partition import read_metadata, read_partition
from windledger.warehouse.publish.publisher import published_snapshots
from windledger.warehouse.publish.snapshots import publishing_lock, table_files

if TYPE_CHECKING:
    from windledger.report.cards import Card
    from windledger.warehouse.publish.report_data import ReportData

Manifest = dict[str, Any]

_SCATTER_MONTHS = 12  # every season once


def summary_cards(context: Context) -> "list[Card]":
    """Return the plant's Markdown cards for the Prefect UI, or none if nothing is published."""
    from windledger.report.cards import plant_cards
    from windledger.warehouse.publish.database import open_published
    from windledger.warehouse.publish.report_data import ReportData

    if not context.project.database.is_file():
        return []
    with open_published(context.project.database) as connection:
        return plant_cards(ReportData(connection, context.plant_id).query)


def write_report(project: Project, *, force: bool = False) -> bool:
    """Redraw the stale plants' pages, or all with `force`. Return whether any were drawn."""
    folder = project.report.parent
    manifest = folder / "assets" / "drawn.json"
    with locked(publishing_lock(project.published)):
        snapshots = published_snapshots(project.published)
        if not snapshots:
            if force:
                raise UsageError("Nothing is published yet. `windledger run` makes the report.")
            return False
        wanted = {
            plant_id: _fingerprint(snapshot.name, len(snapshots) == 1)
            for plant_id, snapshot in snapshots.items()
        }
        drawn: Manifest = {}
        with suppress(OSError, ValueError):
            if project.report.exists() and not force:
                drawn = json.loads(manifest.read_text())
        if {plant_id: plant["from"] for plant_id, plant in drawn.items()} == wanted:
            return False
        remove_unfinished(folder)
        _write(manifest, json.dumps(_draw(project, snapshots, wanted, drawn)))
        return True


def write_monthly_reports(
    project: Project, month: str, plant_ids: Sequence[str]
) -> dict[str, Path | str]:
    """Write each plant's report of a month. Return its file, or else the reason for none."""
    from windledger.report.monthly import covered_part, monthly_report
    from windledger.report.pages import local_time, slug
    from windledger.warehouse.publish.database import open_published
    from windledger.warehouse.publish.report_data import ReportData

    written: dict[str, Path | str] = {}
    with open_published(project.database) as connection:
        for plant_id in plant_ids:
            data = ReportData(connection, plant_id)
            plant = next(iter(data.query("plant/plant")), None)
            if not plant or not plant["first_ts"]:
                written[plant_id] = "None of its records is published yet."
            elif not covered_part(plant, month):
                zone = ZoneInfo(plant["timezone"])
                first, last = (local_time(plant[key], zone) for key in ("first_ts", "last_ts"))
                written[plant_id] = f"Its records run from {first} to {last}."
            elif not (rows := data.month(month, plant["timezone"]))["turbines"]:
                written[plant_id] = "It has no account of that month. See `windledger status`."
            else:
                file = project.report.parent / "monthly" / f"{month}-{slug(plant_id)}.html"
                _write(file, monthly_report(plant, month, rows))
                written[plant_id] = file
    return written


def _fingerprint(*inputs: object) -> str:
    # The lake's `fingerprint` leaves out report/, whose code and assets matter here.
    return digest_of(code_digest(leaving_out=()), inputs)


def _draw(
    project: Project, snapshots: dict[str, Path], wanted: dict[str, str], before: Manifest
) -> Manifest:
    from windledger.report import pages
    from windledger.warehouse.publish.database import open_published
    from windledger.warehouse.publish.report_data import ReportData

    folder, alone = project.report.parent, len(snapshots) == 1
    for name, content in pages.assets().items():
        _write(folder / "assets" / name, content)
    drawn = {}
    with open_published(project.database) as connection:
        for plant_id, snapshot in snapshots.items():
            drawn[plant_id] = last = before.get(plant_id, {})
            if last.get("from") != wanted[plant_id]:
                scatter = _draw_scatter(folder / pages.slug(plant_id), snapshot, last)
                data = ReportData(connection, plant_id)
                summary = _draw_plant(folder, data, plant_id, scatter, alone=alone)
                drawn[plant_id] = {"from": wanted[plant_id], "scatter": scatter, "summary": summary}
    if not alone:
        _write(project.report, pages.fleet_page([plant["summary"] for plant in drawn.values()]))
    for plant_id in before.keys() - drawn.keys():
        shutil.rmtree(folder / pages.slug(plant_id), ignore_errors=True)
        (folder / f"{pages.slug(plant_id)}.html").unlink(missing_ok=True)
    return drawn


def _draw_scatter(folder: Path, snapshot: Path, last: Manifest) -> Manifest:
    """Write the recent months' points, and return each month's digest and turbines."""
    from windledger.report import pages

    months: Manifest = {}
    for file in table_files(snapshot, SCADA_10MIN)[-_SCATTER_MONTHS:]:
        month, metadata = file.name.partition(".")[0], read_metadata(file)
        digest = _fingerprint(metadata and metadata.digest)
        months[month] = last.get("scatter", {}).get(month, {})
        if months[month].get("digest") != digest:
            months[month] = {"digest": digest, "turbines": []}
            records = read_partition(file, SCADA_10MIN, pages.SCATTER_COLUMNS)
            for turbine, script in pages.scatter_scripts(records, month):
                _write(folder / pages.slug(turbine) / f"{month}.js", script)
                months[month]["turbines"].append(turbine)
    return months


def _draw_plant(
    report: Path, data: "ReportData", plant_id: str, scatter: Manifest, *, alone: bool
) -> Manifest:
    """Write a plant's pages, drop those it no longer has, and return its summary."""
    from windledger.report import budget, pages, stops

    folder, own_page = report / pages.slug(plant_id), f"{pages.slug(plant_id)}.html"
    plant, turbines = data.plant(), data.turbines()
    (facts,), names = plant["plant"], [row["turbine_id"] for row in plant["turbines"]]
    site = pages.Site(plant_id, alone, ["stops", "budget"] if plant["periods"] else [])
    kept = {f"{subject}.html" for subject in site.subjects}
    if site.subjects:
        rows = {period: data.stops(*period) for period in stops.stop_periods(facts)}
        _write(folder / "stops.html", stops.stops_page(facts, names, rows, site))
        latest = max(month for _, month in rows)
        _write(folder / "budget.html", budget.budget_page(facts, data.budget(latest), site))
    for position, turbine in enumerate(names):
        name = pages.slug(turbine)
        months = [month for month, drawn in scatter.items() if turbine in drawn["turbines"]]
        page = pages.turbine_page(plant, position, turbines.get(turbine, {}), months, site)
        _write(folder / f"{name}.html", page)
        kept |= {f"{name}.html", *(f"{name}/{month}.js" for month in months)}
    _write(report / site.home, pages.plant_page(plant, site))
    if alone:
        (report / own_page).unlink(missing_ok=True)
    for file in (*folder.glob("*.html"), *folder.glob("*/*.js")):
        if file.relative_to(folder).as_posix() not in kept:
            file.unlink()
    return pages.plant_summary(plant)


def _write(path: Path, content: str | bytes) -> None:
    # Hundreds of small files, none of which is worth a wait for the disk.
    write_text(path, content, durable=False)
