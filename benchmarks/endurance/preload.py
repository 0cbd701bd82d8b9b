"""Load all that a run needs, once, in the process that runs are forked from."""

import gc
import importlib
import pkgutil

import windledger
from windledger.quality import validation
from windledger.warehouse.lake.fingerprints import code_digest

for name in ("duckdb", "httpx", "jinja2", "scipy.optimize", "benchmarks.endurance.month"):
    importlib.import_module(name)
for part in ("curves", "monitoring", "quality", "readers", "report", "schemas", "tasks"):
    folder = f"{windledger.__path__[0]}/{part}"
    for module in pkgutil.walk_packages([folder], f"windledger.{part}."):
        if ".weather." not in module.name:
            importlib.import_module(module.name)
validation.validate([{"readable": 1}])
code_digest()
code_digest(leaving_out=())
gc.freeze()
