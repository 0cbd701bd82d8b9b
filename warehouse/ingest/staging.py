"""The staging area: records between their file and the monthly partitions. A run clears it."""

import shutil
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import xxhash

from windledger.schemas.tables.ingest import UNREAD_CELLS, UNREAD_ROWS
from windledger.schemas.tables.measurements import BY_KIND, REANALYSIS
from windledger.warehouse.files import digest_file
from windledger.warehouse.ingest.ledger import FileVersion
from windledger.warehouse.lake.partition import conform
from windledger.warehouse.lake.store import PlantLake

UNREAD_GROUPS = {"rejected": UNREAD_ROWS, "cells": UNREAD_CELLS}
"""The groups that hold no records, and the table of each."""


def area(lake: PlantLake) -> Path:
    """Return the plant's staging folder."""
    return lake.folder("_staging")


def version_ids(lake: PlantLake) -> list[int]:
    """Return the versions that are staged."""
    return [int(folder.name) for folder in area(lake).glob("[0-9]*")]


def clear(lake: PlantLake) -> None:
    """Empty the staging folder."""
    shutil.rmtree(area(lake), ignore_errors=True)


class StagedFile:
    """The staged pieces of one file version, in groups: its UTC months, and `UNREAD_GROUPS`."""

    def __init__(self, lake: PlantLake, version_id: int) -> None:
        self.folder = area(lake) / str(version_id)
        self._digests: dict[str, xxhash.xxh3_64] = {}
        self._count = 0

    def start(self) -> None:
        """Begin anew. A worker that died may have left pieces."""
        shutil.rmtree(self.folder, ignore_errors=True)
        self.folder.mkdir(parents=True)

    def add(self, group: str, data: pa.Table) -> None:
        """Stage a piece."""
        self._count += 1
        path = self.folder / group / f"{self._count:08d}.arrow"
        path.parent.mkdir(exist_ok=True)
        with pa.OSFile(str(path), "wb") as sink, pa.ipc.new_stream(sink, data.schema) as writer:
            writer.write_table(data)
        self._digests.setdefault(group, xxhash.xxh3_64()).update(digest_file(path).encode())

    def add_records(self, records: pa.Table, version: FileVersion) -> None:
        """Stage records by UTC month, in their table's types and with their order of arrival."""
        records = conform(BY_KIND[version.kind], records).select(records.column_names)
        first_lines, arrivals = np.array(version.arrivals).T
        segment = np.searchsorted(first_lines, records["line"].to_numpy(), "right") - 1
        records = records.append_column("arrival", pa.array(arrivals[segment]))
        times = records["ts"].to_numpy()
        unit = "M8[Y]" if BY_KIND[version.kind] is REANALYSIS else "M8[M]"
        months = np.arange(times.min().astype(unit), times.max().astype(unit) + 1).astype("M8[M]")
        if not np.all(times[:-1] <= times[1:]) and len(months) > 1:
            index = np.searchsorted(months.astype(times.dtype), times, "right")
            order = np.argsort(index.astype(np.int16), kind="stable")
            records, times = records.take(order), times[order]
        starts = np.searchsorted(times, months.astype(times.dtype))
        for month, start, end in zip(months, starts, [*starts[1:], len(times)], strict=True):
            if end > start:
                self.add(str(month), records.slice(start, end - start))

    def month_digests(self) -> dict[str, str]:
        """Return a digest of what was staged for each month."""
        return {
            g: d.hexdigest() for g, d in sorted(self._digests.items()) if g not in UNREAD_GROUPS
        }

    def has(self, group: str) -> bool:
        """Tell whether a group has pieces."""
        return (self.folder / group).is_dir()

    def pieces(self, group: str) -> Iterator[pa.Table]:
        """Yield a group's pieces in the order of the file."""
        for path in sorted((self.folder / group).glob("*.arrow")):
            with pa.OSFile(str(path)) as file:
                yield pa.ipc.open_stream(file).read_all()
