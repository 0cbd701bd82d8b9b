"""What reading a SCADA export costs, as a ratio to Arrow's own CSV reader on the same file.

A workbook is set against openpyxl, which only walks its cells.
"""

import argparse
import multiprocessing
import resource
import time
from concurrent.futures import ProcessPoolExecutor
from importlib.resources import files
from pathlib import Path

import openpyxl
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv as arrow_csv
import pyarrow.parquet as pq

from benchmarks import OUTPUT
from windledger.readers.assets import read_turbines
from windledger.readers.batch import InputFile
from windledger.readers.scada import read_scada
from windledger.schemas.config.plant import Plant

COLUMNS = {
    "timestamp": "Date_time",
    "turbine": "Wind_turbine_name",
    "power": "P_avg",
    "wind_speed": "Ws_avg",
    "wind_direction": "Wa_avg",
    "nacelle_direction": "Ya_avg",
    "temperature": "Ot_avg",
    "pitch": "Ba_avg",
}
FORMS = {"ISO timestamps with offsets": ",", "local day-first timestamps, decimal commas": ";"}


def write_export(path: Path, separator: str, copies: int) -> list[str]:
    """Write La Haute Borne's two years many times over, as further turbines, and return them."""
    data = pq.read_table(files("windledger.demo") / "data" / "scada.parquet")
    if separator == ";":
        timestamps = pc.replace_substring_regex(
            data["Date_time"], r"(....)-(..)-(..)T(..:..).*", r"\3/\2/\1 \4"
        )
        data = data.set_column(1, "Date_time", timestamps)
    sink = pa.BufferOutputStream()
    options = arrow_csv.WriteOptions(
        include_header=False, delimiter=separator, quoting_style="none"
    )
    arrow_csv.write_csv(data, sink, options)
    body = sink.getvalue().to_pybytes()
    body = body.replace(b".", b",") if separator == ";" else body
    with path.open("wb") as file:
        file.write(f"{separator.join(data.column_names)}\n".encode())
        file.writelines(body.replace(b"R80", b"R%02d" % copy) for copy in range(copies))
    ids = pc.unique(data["Wind_turbine_name"]).to_pylist()
    return [name.replace("R80", f"R{copy:02d}") for copy in range(copies) for name in ids]


def write_workbook(path: Path) -> list[str]:
    """Write La Haute Borne's first 20,000 rows as xlsx, and return its turbines."""
    data = pq.read_table(files("windledger.demo") / "data" / "scada.parquet")
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet()
    sheet.append(data.column_names)
    for row in data.slice(0, 20_000).to_pylist():
        sheet.append(list(row.values()))
    book.save(path)
    return pc.unique(data["Wind_turbine_name"]).to_pylist()


def measure(reader: str, path: Path, separator: str, ids: list[str]) -> tuple[int, float, float]:
    """Return the rows, the CPU seconds and the peak memory in MB of one reading."""
    source = {"kind": "scada", "path": path.name, "timezone": "Europe/Paris", "columns": COLUMNS}
    types = {"MM82": {"rated_power_kw": 2050}}
    plant = Plant.model_validate(
        {"id": "b", "timezone": "UTC", "turbine_types": types, "turbines": ids, "sources": [source]}
    )
    export = InputFile(path, plant, {t.id: t for t in read_turbines(plant, path.parent)})
    pa.array([0])  # Arrow imports pandas on first use, which is no cost of either reader
    start = time.process_time()
    if reader == "windledger":
        rows = sum(batch.rows_read for batch in read_scada(export, plant.sources[0]))
    elif reader == "openpyxl":
        rows = sum(1 for _ in openpyxl.load_workbook(path, read_only=True).active.values) - 1
    else:
        parse = arrow_csv.ParseOptions(delimiter=separator)
        convert = arrow_csv.ConvertOptions(decimal_point="," if separator == ";" else ".")
        rows = len(arrow_csv.read_csv(path, parse_options=parse, convert_options=convert))
    seconds = time.process_time() - start
    return rows, seconds, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def main() -> None:
    """Print a row for each form of the export."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--turbines", type=int, default=100)
    copies = max(parser.parse_args().turbines // 4, 1)
    OUTPUT.mkdir(exist_ok=True)
    path = OUTPUT / "reading.csv"
    print("| Export | MB | Rows | CPU s | Arrow's CPU s | Ratio | Peak MB | Arrow's peak MB |")
    print("|---" * 8 + "|")
    # Each job has a fresh process, so that its peak memory is its own.
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, context, max_tasks_per_child=1) as pool:
        for form, separator in FORMS.items():
            ids = pool.submit(write_export, path, separator, copies).result()
            (rows, ours, our_peak), (_, theirs, their_peak) = (
                pool.submit(measure, reader, path, separator, ids).result()
                for reader in ("windledger", "arrow")
            )
            print(
                f"| {form} | {path.stat().st_size / 1e6:.0f} | {rows:,} | {ours:.1f} "
                f"| {theirs:.1f} | {ours / theirs:.2f} | {our_peak:.0f} | {their_peak:.0f} |"
            )
            path.unlink()
        path = path.with_suffix(".xlsx")
        ids = pool.submit(write_workbook, path).result()
        (rows, ours, _), (_, theirs, _) = (
            pool.submit(measure, reader, path, "", ids).result()
            for reader in ("windledger", "openpyxl")
        )
        print(f"\nxlsx of {rows:,} rows: {ours:.2f} CPU s, and {theirs:.2f} s for openpyxl.")
        path.unlink()


if __name__ == "__main__":
    main()
