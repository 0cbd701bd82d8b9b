"""Draw the report from the published tables, rewriting only the files whose content changed."""

import json
import shutil
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from windledger.errors import UsageError
from windledger.schemas.tables.monitoring import SCADA_10MIN
from windledger.tasks.project import Project
from windledger.warehouse.files import locked, remove_unfinished, write_text
from windledger.warehouse.lake.fingerprints import fingerprint
from windledger.warehouse.lake.partition import read_metadata, read_partition
from windledger.warehouse.publish.publisher import published_snapshots
from windledger.warehouse.publish.snapshots import publishing_lock, table_files

if TYPE_CHECKING:
    import duckdb

Drawn = dict[str, Any]

_SCATTER_MONTHS = 12


def write_report(project: Project, *, force: bool = False) -> bool:
    """Redraw the plants whose tables changed, or all, and tell whether there were any."""
    folder = project.report.parent
    memory = folder / "assets" / "drawn.json"
    with locked(publishing_lock(project.published)):
        snapshots = published_snapshots(project.published)
        if not snapshots:
            if force:
                raise UsageError("Nothing is published yet. `windledger run` makes the report.")
            return False
        wanted = {
            plant_id: fingerprint(snapshot.name, len(snapshots) == 1)
            for plant_id, snapshot in snapshots.items()
        }
        drawn: dict[str, Drawn] = {}
        with suppress(OSError, ValueError):
            drawn = json.loads(memory.read_text()) if project.report.exists() and not force else {}
        if {plant_id: plant["from"] for plant_id, plant in drawn.items()} == wanted:
            return False
        remove_unfinished(folder)
        drawn = _draw(project, snapshots, wanted, drawn)
        _write(memory, json.dumps(drawn))
        return True


def _draw(
    project: Project, snapshots: dict[str, Path], wanted: dict[str, str], before: dict[str, Drawn]
) -> dict[str, Drawn]:
    from windledger.report import pages
    from windledger.warehouse.publish.database import open_published

    folder, alone = project.report.parent, len(snapshots) == 1
    for name, content in pages.assets().items():
        _write(folder / "assets" / name, content)
    drawn = {}
    with open_published(project.database) as connection:
        for plant_id, snapshot in snapshots.items():
            drawn[plant_id] = last = before.get(plant_id, {})
            if last.get("from") != wanted[plant_id]:
                scatter = _draw_scatter(folder / pages.slug(plant_id), snapshot, last)
                summary = _draw_plant(folder, connection, plant_id, scatter, alone=alone)
                drawn[plant_id] = {"from": wanted[plant_id], "scatter": scatter, "summary": summary}
    if not alone:
        _write(project.report, pages.fleet_page([plant["summary"] for plant in drawn.values()]))
    for plant_id in before.keys() - drawn.keys():
        shutil.rmtree(folder / pages.slug(plant_id), ignore_errors=True)
        (folder / f"{pages.slug(plant_id)}.html").unlink(missing_ok=True)
    return drawn


def _draw_scatter(folder: Path, snapshot: Path, last: Drawn) -> Drawn:
    """Write the recent months' points, and return each month's digest and turbines."""
    from windledger.report import pages, scatter

    months: Drawn = {}
    for file in table_files(snapshot, SCADA_10MIN)[-_SCATTER_MONTHS:]:
        month, stamp = file.name.partition(".")[0], read_metadata(file)
        digest = fingerprint(stamp and stamp.digest)
        months[month] = last.get("scatter", {}).get(month, {})
        if months[month].get("digest") != digest:
            months[month] = {"digest": digest, "turbines": []}
            records = read_partition(file, SCADA_10MIN, scatter.COLUMNS)
            for turbine, script in scatter.scatter_scripts(records, month):
                _write(folder / pages.slug(turbine) / f"{month}.js", script)
                months[month]["turbines"].append(turbine)
    return months


def _draw_plant(
    report: Path,
    connection: "duckdb.DuckDBPyConnection",
    plant_id: str,
    scatter: Drawn,
    *,
    alone: bool,
) -> Drawn:
    """Write a plant's pages, drop those it no longer has, and return its summary."""
    from windledger.report import pages
    from windledger.warehouse.publish.report_data import plant_data, turbine_data

    folder, own_page = report / pages.slug(plant_id), f"{pages.slug(plant_id)}.html"
    home = "index.html" if alone else own_page
    plant, turbines = plant_data(connection, plant_id), turbine_data(connection, plant_id)
    kept = set()
    for position, turbine in enumerate(row["turbine_id"] for row in plant["turbines"]):
        name = pages.slug(turbine)
        months = [month for month, drawn in scatter.items() if turbine in drawn["turbines"]]
        page = pages.turbine_page(plant, position, turbines.get(turbine, {}), months, home)
        _write(folder / f"{name}.html", page)
        kept |= {f"{name}.html", *(f"{name}/{month}.js" for month in months)}
    _write(report / home, pages.plant_page(plant, alone=alone))
    if alone:
        (report / own_page).unlink(missing_ok=True)
    for file in (*folder.glob("*.html"), *folder.glob("*/*.js")):
        if file.relative_to(folder).as_posix() not in kept:
            file.unlink()
    return pages.plant_summary(plant)


def _write(path: Path, content: str | bytes) -> None:
    # Hundreds of small files, none of which is worth a wait for the disk.
    write_text(path, content, durable=False)
