"""Each issued forecast as a CSV file, made from the lake so that a lost one comes back."""

import csv
import io
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path
from zoneinfo import ZoneInfo

import pyarrow as pa
import pyarrow.compute as pc

from windledger.schemas.tables.forecast import FORECASTS, ISSUED_FORECASTS
from windledger.tasks.context import Context
from windledger.tasks.forecast.setup import issued_digests
from windledger.text import spreadsheet_safe
from windledger.timegrid import month_of
from windledger.warehouse.files import remove_unfinished, safe_name, write_text

_UTC = "%Y-%m-%dT%H:%M:%SZ"


def _folder(context: Context, product: str, month: str) -> Path:
    return context.project.folder.joinpath("forecasts", safe_name(context.plant_id), product, month)


def _file_name(issued_at: datetime) -> str:
    return f"{issued_at:%Y%m%dT%H%MZ}.csv"


def missing_files(context: Context) -> dict[tuple[str, str], list[datetime]]:
    """Return the issue times that have no file, by UTC month and product."""
    missing: dict[tuple[str, str], list[datetime]] = {}
    present: dict[tuple[str, str], set[str]] = {}
    for product, issues in issued_digests(context).items():
        for time in issues:
            if (key := (month_of(time), product)) not in present:
                present[key] = {path.name for path in _folder(context, product, key[0]).glob("*")}
            if _file_name(time) not in present[key]:
                missing.setdefault(key, []).append(time)
    return missing


def write_files(context: Context, month: str, product: str) -> None:
    """Write the files that one product's month lacks."""
    if not (missing := missing_files(context).get((month, product))):
        return
    folder = _folder(context, product, month)
    remove_unfinished(folder)
    data = context.lake.read(ISSUED_FORECASTS, [month], FORECASTS.schema.names, part=product)
    for time in missing:
        text = io.StringIO()
        rows = data.filter(pc.equal(data["issued_at"], time))
        csv.writer(text, lineterminator="\n").writerows(_lines(context, rows))
        write_text(folder / _file_name(time), text.getvalue())


def _lines(context: Context, rows: pa.Table) -> Iterator[list[object]]:
    levels, zone = pc.unique(rows["quantile"]).to_pylist(), ZoneInfo(context.plant.timezone)
    power = rows["power_kw"].to_numpy().reshape(-1, len(levels)).tolist()
    yield [
        *("plant_id", "product", "issued_at", "valid_at", "valid_at_local", "mean_power_kw"),
        *(f"q{100 * level:g}_kw" for level in levels),
        *("available_kw", "model", "basis", "weather_issued_at"),
        *("is_reanalysis", "is_hindsight", "note"),
    ]
    for row, quantiles in zip(rows[:: len(levels)].to_pylist(), power, strict=True):
        run = row["weather_issued_at"]
        yield [
            spreadsheet_safe(context.plant_id),
            row["product"],
            row["issued_at"].strftime(_UTC),
            row["valid_at"].strftime(_UTC),
            row["valid_at"].astimezone(zone).isoformat(),
            row["mean_power_kw"],
            *quantiles,
            row["available_kw"],
            row["model"],
            row["basis"],
            run.strftime(_UTC) if run else "",
            *(str(row[flag]).lower() for flag in ("is_reanalysis", "is_hindsight")),
            spreadsheet_safe(row["note"] or ""),
        ]
