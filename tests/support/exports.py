"""Write small exports, and read them as ingest would."""

from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

import pyarrow as pa

from windledger.readers.assets import read_turbines
from windledger.readers.batch import Origin
from windledger.readers.scada import read_scada
from windledger.schemas.config.plant import Plant

COLUMNS = {"timestamp": "time", "turbine": "turbine", "power": "power", "wind_speed": "wind"}
STEP = timedelta(minutes=10)


def at(text):
    return datetime.fromisoformat(text).replace(tzinfo=UTC)


def every_ten_minutes(start, count):
    return [at(start) + index * STEP for index in range(count)]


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
class Read:
    records: list
    rejected: list
    rows: int
    notes: dict
    batches: int

    def __getitem__(self, column):
        return [record[column] for record in self.records]

    @property
    def reasons(self):
        return {row["line"]: row["reason"] for row in self.rejected}


def read(path, **settings):
    plant = make_plant(**settings)
    turbines = {turbine.id: turbine for turbine in read_turbines(plant, path.parent)}
    batches = list(read_scada(Origin(path, plant, turbines), plant.sources[0]))
    return Read(
        pa.concat_tables(batch.records for batch in batches).to_pylist(),
        pa.concat_tables(batch.rejected for batch in batches).to_pylist(),
        sum(batch.rows_read for batch in batches),
        dict(batches[-1].notes),
        len(batches),
    )


def read_text(folder, content, name="export.csv", **settings):
    """Read a file that holds these bytes, this text or these lines."""
    if isinstance(content, list):
        content = "".join(f"{line}\n" for line in content)
    path = folder / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return read(path, **settings)


def read_stamps(folder, stamps, **settings):
    """Read one turbine's rows with these stamps, whose power is their position."""
    rows = [f"{stamp};T1;{index};5" for index, stamp in enumerate(stamps)]
    return read_text(folder, ["time;turbine;power;wind", *rows], **settings)
