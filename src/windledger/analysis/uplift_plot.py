"""A picture of each turbine's uplift by wind speed, beside the placebo tests."""

from collections.abc import Mapping
from pathlib import Path

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from windledger.analysis.uplift import Uplift


def draw(path: Path, found: Mapping[str, Uplift]) -> None:
    """Write a row for each title, in the format that the path's suffix names."""
    with mpl.rc_context({"text.parse_math": False, "axes.grid": True, "grid.alpha": 0.25}):
        figure = Figure(figsize=(13, 4.2 * len(found)), dpi=100, layout="constrained")
        rows = figure.subplots(len(found), 3, width_ratios=(4, 4, 3), squeeze=False)
        for (curves, gains, tests), (title, uplift) in zip(rows, found.items(), strict=True):
            _by_wind(curves, gains, uplift)
            _tests(tests, uplift)
            curves.set_title(title)
        figure.savefig(path)


def _by_wind(curves: Axes, gains: Axes, uplift: Uplift) -> None:
    rows = [(each.wind_ms, each.expected_kw, each.actual_kw, *each.gain) for each in uplift.by_wind]
    wind, expected, actual, *percent = np.array(rows).reshape(-1, 6).T
    curves.plot(wind, expected, "--", color="0.3", label="Had it not changed")
    curves.plot(wind, actual, "o-", ms=4, label="After the change")
    curves.legend(loc="lower right")
    gain, low, high = (expected * each / 100 for each in percent)
    gains.axhline(0, color="0.3", linewidth=0.8)
    gains.errorbar(wind, gain, (gain - low, high - gain), fmt="o", capsize=3)
    gains.set_title("Gain by wind speed, 95 % intervals without drift")
    for axes, label in ((curves, "Power (kW)"), (gains, "Gain (kW)")):
        axes.set(xlabel="The comparators' wind speed (m/s)", ylabel=label)


def _tests(axes: Axes, uplift: Uplift) -> None:
    tests = {"Uplift": uplift.change}
    for name, test in uplift.placebos.items():
        tests[f"{'Placebo' if name in uplift.comparators else 'Left out'}: {name}"] = test
    for place, (middle, low, high) in enumerate(tests.values()):
        errors, colour = [[middle - low], [high - middle]], "0.4" if place else "C0"
        axes.errorbar(middle, place, xerr=errors, fmt="o", capsize=3, color=colour)
    axes.axvline(0, color="0.3", linewidth=0.8)
    axes.set_yticks(range(len(tests)), list(tests))
    axes.set(xlabel="Change in energy (%)", ylim=(len(tests) - 0.5, -0.5), title="95 % intervals")
