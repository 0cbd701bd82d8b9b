"""The optional libraries that read grids."""

import importlib
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from windledger.errors import UnreadableFile

# Neither ecCodes nor the netCDF library may be entered from two threads at once.
_LOCK = threading.RLock()


@contextmanager
def grid_library(name: str) -> Iterator[Any]:
    """Yield a library of the extra for this thread's use alone."""
    with _LOCK:
        try:
            library = importlib.import_module(name)
        except (ImportError, RuntimeError) as error:
            raise UnreadableFile(
                "GRIB and NetCDF need the install extra `grids`: pip install '.[grids]' in a clone"
            ) from error
        yield library
