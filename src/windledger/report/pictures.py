"""Small PNG charts for the summary cards, drawn with matplotlib."""

import io
import warnings
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from windledger.report.losses import CAUSE_COLOURS, CAUSE_NAMES

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Rows = Sequence[Mapping[str, Any]]

# Okabe and Ito's palette, which colour-blind readers can tell apart.
_COLOURS = ("#d55e00", "#e69f00", "#56b4e9", "#0072b2", "#009e73", "#cc79a7")
_BLUE, _GREY = "#0072b2", "#b8bec6"
_LONGEST_NAME = 28  # characters that leave room for the chart


def losses(by_turbine: Mapping[str, Mapping[str, float]]) -> bytes:
    """Draw each turbine's lost MWh by cause, the first turbine on top. Gains go to the left."""
    figure, (axes,) = _figure(1.6 + 0.28 * len(by_turbine))
    places = np.arange(len(by_turbine))
    right, left = np.zeros((2, len(by_turbine)))
    for cause in (shown := next(iter(by_turbine.values()))):
        lost = np.array([causes[cause] for causes in by_turbine.values()])
        style: dict[str, Any] = {"color": CAUSE_COLOURS[cause], "label": CAUSE_NAMES[cause]}
        axes.barh(places, lost, 0.65, np.where(lost < 0, left, right), **style)
        right, left = right + lost.clip(min=0), left + lost.clip(max=0)
    axes.axvline(0, color="black", linewidth=0.8)
    axes.set_yticks(places, [_literal(name) for name in by_turbine])
    axes.invert_yaxis()
    axes.grid(False, axis="y")
    axes.set_xlabel("Lost energy (MWh)")
    if shown:
        figure.legend(loc="outside upper center", ncols=4, frameon=False)
    return _png(figure)


def curves(points: Rows) -> bytes:
    """Draw reference curves, and current minus reference, from the rows of cards/curves.sql."""
    by_turbine: dict[str, list[list[float]]] = {}
    for row in points:
        values = [row[key] for key in ("wind_speed_ms", "reference_kw", "current_kw")]
        by_turbine.setdefault(row["turbine_id"], []).append([*values, row["rated_power_kw"]])
    refitted = any(row["current_kw"] is not None for row in points)
    figure, panels = _figure(3.4, columns=1 + refitted)
    arrays = {name: np.array(rows, float).T for name, rows in by_turbine.items()}
    moved = {name: 100 * (now - then) / rated for name, (_, then, now, rated) in arrays.items()}
    named = sorted(moved, key=lambda name: -np.nansum(np.abs(moved[name])))[: len(_COLOURS)]
    colours = dict(zip(sorted(named), _COLOURS, strict=False))
    lines = {}
    for name, (wind, reference, _, _) in arrays.items():
        style: dict[str, Any] = {"color": colours.get(name, _GREY), "zorder": 2 + (name in named)}
        (lines[name],) = panels[0].plot(wind, reference, linewidth=1.2, **style)
        if refitted:
            panels[1].plot(wind, moved[name], linewidth=1.2, **style)
    panels[0].set(xlabel="Wind speed (m/s)", ylabel="Reference power (kW)")
    if refitted:
        panels[1].axhline(0, color="black", linewidth=0.8)
        panels[1].set(xlabel="Wind speed (m/s)", ylabel="Current − reference (% of rated)")
    handles, labels = [lines[name] for name in colours], [_literal(name) for name in colours]
    figure.legend(handles, labels, loc="outside right center", frameon=False)
    return _png(figure)


def forecast(steps: Rows) -> bytes:
    """Draw a fan chart of one forecast, from one product's rows of plant/forecast.sql."""
    from matplotlib.colors import to_rgb
    from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

    levels = steps[0]["quantiles"]
    times = np.array([step["valid_at"].replace(tzinfo=None) for step in steps], "datetime64[m]")
    power_mw = np.array([step["power"] for step in steps], float)
    figure, (axes,) = _figure(3.2)
    bands = len(levels) // 2
    for low in range(bands):
        strength = 0.12 + 0.45 * (low + 1) / bands
        axes.fill_between(
            times,
            power_mw[:, low],
            power_mw[:, -1 - low],
            color=tuple(1 - strength * (1 - channel) for channel in to_rgb(_BLUE)),
            linewidth=0,
            label=f"P{100 * levels[low]:g}–P{100 * levels[-1 - low]:g}"
            if bands <= 5 or low in (0, bands - 1)
            else None,
        )
    axes.plot(times, [step["mean"] for step in steps], color="black", label="Mean")
    locator = AutoDateLocator()  # type: ignore[no-untyped-call]
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
    axes.set(xlabel="UTC", ylabel="Power (MW)", ylim=(0, 1.03 * steps[0]["capacity_kw"] / 1000))
    axes.margins(x=0)
    if any(step["is_reanalysis"] for step in steps):
        axes.set_title("From a reanalysis, not a weather forecast", loc="left", fontsize=10)
    figure.legend(loc="outside right center", frameon=False)
    return _png(figure)


def _figure(height: float, columns: int = 1) -> tuple["Figure", list["Axes"]]:
    # Without pyplot, which keeps global state and may look for a screen.
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8.5, height), dpi=90, layout="constrained")
    panels = [figure.add_subplot(1, columns, index + 1) for index in range(columns)]
    for axes in panels:
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(color="#e6e8eb")
        axes.set_axisbelow(True)
    return figure, panels


def _literal(name: str) -> str:
    """Return a name that fits, and that matplotlib will not read as mathematics."""
    short = name if len(name) <= _LONGEST_NAME else f"…{name[1 - _LONGEST_NAME :]}"
    return short.replace("$", r"\$")


def _png(figure: "Figure") -> bytes:
    picture = io.BytesIO()
    with warnings.catch_warnings():
        # The table beside the picture has the names whose letters this font lacks.
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(picture, format="png")
    return picture.getvalue()
