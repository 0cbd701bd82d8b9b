"""All tables that publishing reads or makes."""

from windledger.schemas.tables import (
    alerts,
    budget,
    credibility,
    curves,
    directions,
    forecast,
    ingest,
    losses,
    met,
    meter,
    monitoring,
    operations,
    overrides,
    stops,
    uplift,
    windiness,
)
from windledger.schemas.tables.base import Table

_MODULES = (
    *(ingest, credibility, met, overrides, directions, curves),
    *(monitoring, losses, stops, windiness, alerts, forecast, operations),
    *(meter, budget, uplift),
)

STORED: tuple[Table, ...] = tuple(table for module in _MODULES for table in module.STORED)
PUBLISHED: tuple[Table, ...] = tuple(table for module in _MODULES for table in module.PUBLISHED)

RETIRED = ("alert_memory", "evidence_daily")
"""Derived tables of earlier releases, which a run removes from the lake."""
