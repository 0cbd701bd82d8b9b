"""Records on their way from a file to the monthly partitions. Nothing here outlives a run."""

import shutil
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import xxhash

from windledger.warehouse.files import digest_file
from windledger.warehouse.lake.store import PlantLake


def area(lake: PlantLake) -> Path:
    """Return the plant's staging folder."""
    return lake.folder("_staging")


def clear(lake: PlantLake) -> None:
    """Empty the staging folder."""
    shutil.rmtree(area(lake), ignore_errors=True)


class Stage:
    """The staged pieces of one file version, in groups: one for each UTC month, and `rejected`."""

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

    def add_by_month(self, records: pa.Table) -> None:
        """Stage records under the UTC months of their stamps."""
        stamps = records["ts"].to_numpy()
        months = np.arange(stamps.min().astype("M8[M]"), stamps.max().astype("M8[M]") + 1)
        if not np.all(stamps[:-1] <= stamps[1:]) and len(months) > 1:
            index = np.searchsorted(months.astype(stamps.dtype), stamps, "right")
            order = np.argsort(index.astype(np.int16), kind="stable")
            records, stamps = records.take(order), stamps[order]
        starts = np.searchsorted(stamps, months.astype(stamps.dtype))
        for month, start, end in zip(months, starts, [*starts[1:], len(stamps)], strict=True):
            if end > start:
                self.add(str(month), records.slice(start, end - start))

    def month_digests(self) -> dict[str, str]:
        """Return a digest of what was staged for each month."""
        return {g: d.hexdigest() for g, d in sorted(self._digests.items()) if g != "rejected"}

    def has(self, group: str) -> bool:
        """Tell whether a group has pieces."""
        return (self.folder / group).is_dir()

    def pieces(self, group: str) -> Iterator[pa.Table]:
        """Yield a group's pieces in the order of the file."""
        for path in sorted((self.folder / group).glob("*.arrow")):
            with pa.OSFile(str(path)) as file:
                yield pa.ipc.open_stream(file).read_all()
