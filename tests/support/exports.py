"""Write small exports, and read them as ingest would."""

import io
import zipfile
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

import pyarrow as pa

from windledger.readers.assets import read_turbines
from windledger.readers.batch import InputFile
from windledger.readers.sources import read_source
from windledger.schemas.config.plant import Plant

COLUMNS = {"timestamp": "time", "turbine": "turbine", "power": "power", "wind_speed": "wind"}
STEP = timedelta(minutes=10)


def at(text):
    return datetime.fromisoformat(text).replace(tzinfo=UTC)


def every_ten_minutes(start, count):
    return [at(start) + index * STEP for index in range(count)]


# One small export, and the records that it holds.
HEADER = "time,turbine,power,wind"
ROWS = [
    "2024-03-14 00:00,T1,1234.5,9.25",
    "2024-03-14 00:00,T2,-3.5,2.5",
    "2024-03-14 00:10,T1,2001,13.125",
]
PLAIN = "".join(f"{line}\n" for line in [HEADER, *ROWS])
EXPECTED = [
    ("T1", at("2024-03-14 00:00"), 1234.5, 9.25),
    ("T2", at("2024-03-14 00:00"), -3.5, 2.5),
    ("T1", at("2024-03-14 00:10"), 2001, 13.125),
]
EUROPEAN = PLAIN.replace(",", ";").replace(".", ",")


def values(found):
    columns = ("turbine_id", "ts", "power_kw", "wind_speed_ms")
    return [tuple(record[name] for name in columns) for record in found.records]


def zipped(members):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return packed.getvalue()


def make_plant(turbines=("T1", "T2"), types=None, **source):
    source = {"kind": "scada", "path": "inbox/*", "timezone": "UTC", "columns": COLUMNS} | source
    return Plant.model_validate(
        {
            "id": "test",
            "timezone": "UTC",
            "turbine_types": types or {"A": {"rated_power_kw": 2000}},
            "turbines": list(turbines) if isinstance(turbines, tuple | list) else turbines,
            "sources": [source],
        }
    )


@dataclass
class ReadExport:
    records: list
    rejected: list
    rows: int
    notes: dict
    batches: int
    bad_cells: list
    warnings: set

    def __getitem__(self, column):
        return [record[column] for record in self.records]

    @property
    def reasons(self):
        return {row["line"]: row["reason"] for row in self.rejected}


def read(path, **settings):
    plant = make_plant(**settings)
    turbines = {turbine.id: turbine for turbine in read_turbines(plant, path.parent)}
    batches = list(read_source(InputFile(path, plant, turbines), plant.sources[0]))
    return ReadExport(
        pa.concat_tables((b.records for b in batches), promote_options="default").to_pylist(),
        pa.concat_tables(batch.rejected for batch in batches).to_pylist(),
        sum(batch.rows_read for batch in batches),
        dict(batches[-1].notes),
        len(batches),
        pa.concat_tables(batch.bad_cells for batch in batches).to_pylist(),
        {warning for batch in batches for warning in batch.warnings},
    )


def read_text(folder, content, name="export.csv", **settings):
    """Read a file that holds these bytes, this text or these lines."""
    if isinstance(content, list):
        content = "".join(f"{line}\n" for line in content)
    path = folder / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return read(path, **settings)


def read_timestamps(folder, timestamps, **settings):
    """Read one turbine's rows with these timestamps, whose power is their position."""
    rows = [f"{timestamp};T1;{index};5" for index, timestamp in enumerate(timestamps)]
    return read_text(folder, ["time;turbine;power;wind", *rows], **settings)
