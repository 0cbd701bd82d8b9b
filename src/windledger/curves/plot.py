"""A picture of the records, the curves fitted to them, and each curve's residuals."""

from collections.abc import Mapping
from pathlib import Path

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from windledger.curves.records import CurveRecords
from windledger.curves.selection import ScoredFit
from windledger.curves.tabulated import WINDS, look_up

_MOST_POINTS = 60_000  # a judgement, which bounds the time to draw
_PALETTE = mpl.color_sequences["tab20"]
_COLOURS = [*_PALETTE[:14:2], *_PALETTE[16::2], *_PALETTE[1::2]]  # no grey: the records have it


def draw(
    path: Path, records: CurveRecords, fits: Mapping[str, ScoredFit], title: str, power_label: str
) -> None:
    """Write the picture, in the format that the path's suffix names."""
    with mpl.rc_context({"text.parse_math": False, "axes.grid": True, "grid.alpha": 0.25}):
        figure = Figure(figsize=(13, 6.5), dpi=110, layout="constrained")
        figure.suptitle(title)
        left, right = figure.subplots(1, 2, width_ratios=(5, 3))
        _curves(left, records, fits)
        left.set(xlabel="Wind speed (m/s)", ylabel=power_label)
        _residuals(right, fits)
        right.set(xlabel=f"Residual of {power_label}", title="Quartiles, whiskers at 5 and 95 %")
        figure.savefig(path)


def _curves(axes: Axes, records: CurveRecords, fits: Mapping[str, ScoredFit]) -> None:
    shown = records[:: 1 + len(records) // _MOST_POINTS]
    size, alpha = (1.5, 0.35) if len(shown) > 3000 else (4, 0.7)
    axes.plot(shown.wind, shown.power, ".", color="0.6", ms=size, alpha=alpha, rasterized=True)
    wind = WINDS[records.wind.max() + 2 >= WINDS]
    for number, (label, fit) in enumerate(fits.items()):
        colour, flawed = _COLOURS[number % len(_COLOURS)], bool(fit.findings)
        axes.plot(
            wind,
            fit.table[: len(wind)],
            "--" if flawed else "-",
            color=colour,
            linewidth=1.6,
            label=f"{label} (fails the audit at ×)" if flawed else label,
            zorder=3 + len(fits) - number,
        )
        flaws = np.array([finding.wind_speed_ms for finding in fit.findings])
        axes.plot(flaws, look_up(fit.table, flaws), "x", color=colour, ms=8, mew=2, zorder=99)
    axes.set_xlim(0, wind[-1])
    axes.legend(loc="lower right", fontsize="small")


def _residuals(axes: Axes, fits: Mapping[str, ScoredFit]) -> None:
    boxes = axes.boxplot(
        [fit.residuals for fit in fits.values()],
        tick_labels=list(fits),
        orientation="horizontal",
        whis=(5, 95),
        showfliers=False,
        patch_artist=True,
        medianprops={"color": "black"},
    )["boxes"]
    for number, box in enumerate(boxes):
        box.set_facecolor(_COLOURS[number % len(_COLOURS)])
    axes.axvline(0, color="0.4", linewidth=0.8, zorder=0)
    axes.invert_yaxis()
