"""The reference curves, as the steps after `reference` use them."""

from collections.abc import Mapping
from datetime import date
from typing import Any

import numpy as np

from windledger.curves.served import ServedCurve
from windledger.schemas.config.plant import TurbineType
from windledger.schemas.tables.curves import REFERENCE
from windledger.tasks.context import Context
from windledger.timegrid import add_months, first_day
from windledger.warehouse.lake.fingerprints import digest_of


def reference_digest(context: Context, month: str) -> str:
    """Return a digest of the references that serve any day of a month."""
    lake = context.lake
    start, end = str(first_day(month)), str(first_day(add_months(month, 1)))
    stamps = [lake.metadata(REFERENCE.served, None, part) for part in lake.parts(REFERENCE.served)]
    # Each stamp lists (first day served, first day no longer served, digest of those curves).
    spans = [span for stamp in stamps if stamp for span in stamp.notes["spans"]]
    return digest_of([digest for first, after, digest in spans if first < end and after > start])


def reference_curves(context: Context) -> dict[str, list[ServedCurve]]:
    """Return each turbine's references, oldest first. The first serves from `date.min`."""
    found: dict[str, list[ServedCurve]] = {name: [] for name in context.turbines}
    for row in context.lake.read(REFERENCE.served).to_pylist():
        if turbine := context.turbines.get(row["turbine_id"]):
            found[turbine.id].append(service_curve(row, turbine.spec))
    return found


def service_curve(row: Mapping[str, Any], spec: TurbineType) -> ServedCurve:
    """Return the curve in a row of a table of served curves."""
    table = np.frombuffer(row["table_kw"], "<f8")
    serves_from = row["valid_from"] or date.min
    return ServedCurve(row["fit_id"], row["source"], serves_from, spec, table, row["model_json"])
