"""`make bench-analysis`: run the part that is named, with its options, or every part.

A part is a module of this package with a `main()`, which reads its own options from `sys.argv`.
"""

import pkgutil
import sys
from importlib import import_module
from pathlib import Path

if __name__ == "__main__":
    modules = pkgutil.iter_modules([str(Path(__file__).parent)])
    # A peer's script, such as long_term_openoa.py, runs in the peer's own environment.
    parts = [m.name for m in modules if not m.name.endswith(("__", "_openoa", "_wind_up"))]
    chosen = [sys.argv.pop(1)] if sys.argv[1:] else parts
    if not set(chosen) <= set(parts):
        sys.exit(f"Name a part first: {', '.join(parts)}")
    for part in chosen:
        print(f"\n# {part}", flush=True)
        import_module(f"benchmarks.analysis.{part}").main()
