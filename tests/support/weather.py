"""Small mast, event and weather files, a tiny GRIB, and a weather service on loopback."""

import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pyarrow as pa

from support import context_of, plant_config, write_config
from windledger.flows.order import PLANT_STEPS
from windledger.flows.run import run_plant
from windledger.flows.runners.direct import ThreadRunner
from windledger.readers.batch import InputFile
from windledger.readers.sources import read_source
from windledger.readers.weather.grids import grid_library
from windledger.schemas.tables.measurements import WEATHER

GLOBAL_LATITUDES, GLOBAL_LONGITUDES = np.arange(90, -91, -10.0), np.arange(0, 360, 10.0)
_PARAMETERS = {"UGRD": (2, 2), "VGRD": (2, 3), "TMP": (0, 0), "RH": (1, 1), "PRES": (3, 0)}


def project(folder, *sources, **plant_keys):
    write_config(folder, plant_config(sources=list(sources), **plant_keys))
    return folder


def advance(folder, until="masts-and-events", as_of=None):
    """Run the steps up to `until` and publish nothing, which saves most of a small run's time."""
    steps = PLANT_STEPS[: [step.name for step in PLANT_STEPS].index(until) + 1]
    result = run_plant(context_of(folder, as_of), ThreadRunner(), steps)
    if result.errors:
        raise result.errors[0]
    return result


def lake_table(folder, table):
    return context_of(folder).lake.read(table).to_pandas()


def read(folder, source, content=None, name="file.csv", **plant_keys):
    """Read one file as a source would, and check that its rows add up."""
    path = folder / name
    if content is not None:
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
    context = context_of(project(folder, {"path": name} | source, **plant_keys))
    origin = InputFile(path, context.plant, context.turbines)
    batches = list(read_source(origin, context.plant.sources[0]))
    records, rejected, bad_cells = (
        pa.concat_tables(getattr(b, part) for b in batches).to_pandas()
        for part in ("records", "rejected", "bad_cells")
    )
    rows = sum(batch.rows_read for batch in batches)
    if batches[-1].notes.get("step", "10 minutes") == "10 minutes":
        assert rows == records["line"].nunique() + len(rejected)
    found = {"records": records, "rejected": rejected, "bad_cells": bad_cells, "rows": rows}
    return SimpleNamespace(**found, notes=batches[-1].notes, warnings=batches[-1].warnings)


def values(records, variable, point="site"):
    chosen = records[(records["variable"] == variable) & (records["point"] == point)]
    return chosen["value"].tolist()


def clock(column):
    return [None if pd.isna(time) else f"{time:%Y-%m-%d %H:%M}" for time in column]


def stored_weather(folder):
    return context_of(folder).measurements.read(WEATHER).to_pandas()


def grib_field(name, height, field, run="2024-03-01 06:00", step=0, **keys):
    """One GRIB2 message on a global 10° grid, unless `keys` say otherwise."""
    run = pd.Timestamp(run)
    category, number = _PARAMETERS[name]
    grid = {
        "Ni": 36,
        "Nj": 19,
        "latitudeOfFirstGridPointInDegrees": 90,
        "latitudeOfLastGridPointInDegrees": -90,
        "longitudeOfFirstGridPointInDegrees": 0,
        "longitudeOfLastGridPointInDegrees": 350,
        "iDirectionIncrementInDegrees": 10,
        "jDirectionIncrementInDegrees": 10,
    }
    settings = {
        "centre": 7,
        **({} if "gridType" in keys else grid),
        "parameterCategory": category,
        "parameterNumber": number,
        "typeOfFirstFixedSurface": 103 if height else 1,
        "level": height,
        "dataDate": int(f"{run:%Y%m%d}"),
        "dataTime": run.hour * 100,
        "forecastTime": step,
        "bitsPerValue": 24,
    }
    shape = keys.get("Ny", 19), keys.get("Nx", 36)
    with grid_library("eccodes") as eccodes:
        message = eccodes.codes_grib_new_from_samples("regular_ll_sfc_grib2")
        for key, value in (settings | keys).items():
            eccodes.codes_set(message, key, value)
        eccodes.codes_set_values(message, np.broadcast_to(field, shape).astype(float).ravel())
        content = eccodes.codes_get_message(message)
        eccodes.codes_release(message)
    return content


@contextmanager
def serving(answer):
    """Serve `answer(path) -> (status, body)` on loopback, with byte ranges. Yields the server."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            span = self.headers.get("Range", "").removeprefix("bytes=")
            status, body = answer(self.path)
            if span and status == 200 and server.ranges:
                first, last = span.split("-")
                body = body[int(first) : int(last) + 1 if last else None]
                status = 206 if body else 416
            server.requests.append(SimpleNamespace(path=self.path, span=span, size=len(body)))
            self.send_response(status)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body[: len(body) // 2] if server.cuts and server.cuts.pop() else body)

        def log_message(self, *_):
            pass

    server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
    server.handle_error = lambda *_: None  # clients hang up on purpose
    server.url = f"http://127.0.0.1:{server.server_port}"
    server.requests, server.ranges, server.cuts = [], True, []
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    try:
        yield server
    finally:
        server.shutdown()
        server.server_close()
