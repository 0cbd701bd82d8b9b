import csv
from decimal import Decimal

import pyarrow as pa
import pyarrow.parquet as pq

from support.exports import (
    EUROPEAN,
    EXPECTED,
    at,
    read,
    read_text,
    values,
    zipped,
)


def test_parquet_of_any_column_types(tmp_path):
    timestamps = [at("2024-03-14 00:00"), None, at("2024-03-14 00:10")]
    table = {
        "time": pa.array(timestamps, pa.timestamp("ns", "Asia/Tokyo")),
        "turbine": pa.array([7, 7, 8], pa.int16()),
        "power": pa.array([-99.99, 1, float("nan")], pa.float32()),
        "wind": [Decimal("9.125"), None, Decimal("2.5")],
        "other": [[1], [2], []],
    }
    pq.write_table(pa.table(table), tmp_path / "a.parquet")
    found = read(tmp_path / "a.parquet", turbines=["007", "008"], missing=["-99.99"], timezone=None)
    assert values(found) == [("007", timestamps[0], None, 9.125), ("008", timestamps[2], None, 2.5)]
    assert list(found.reasons) == [2]


def test_parquet_of_text_in_an_archive(tmp_path):
    rows = list(csv.DictReader(EUROPEAN.splitlines(), delimiter=";"))
    table = pa.Table.from_pylist(rows).cast(pa.schema(dict.fromkeys(rows[0], pa.large_string())))
    pq.write_table(table, tmp_path / "a.parquet")
    packed = zipped({"a.parquet": (tmp_path / "a.parquet").read_bytes()})
    assert values(read_text(tmp_path, packed)) == EXPECTED
