"""Draw the residuals behind the alerts on untouched data, which has no labels to score them by."""

from datetime import date
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from benchmarks.faults import TURBINES, Plant, context_of
from windledger.monitoring.alerts.change_points import LOOKBACK_DAYS
from windledger.monitoring.plant import WEATHER
from windledger.monitoring.residuals.history import ResidualHistory
from windledger.schemas.tables.alerts import RESIDUALS_DAILY
from windledger.tasks.monitoring.baselines import monitored_plant
from windledger.timegrid import to_day_number

_METRICS = {
    "power": ("power against the neighbours'", "C1"),
    "curve": ("curve against theirs", "C0"),
}


def plot_alerts(plant: Plant, path: Path) -> Path:
    """Draw 7-day means, with each alert shaded from start to end and a line where it is raised."""
    shown = range(to_day_number(date(2015, 1, 1)) - LOOKBACK_DAYS, to_day_number(date(2016, 1, 1)))
    context = context_of(plant.folder)
    table = context.lake.read(RESIDUALS_DAILY)
    history = ResidualHistory.from_table(monitored_plant(context), table, shown)
    series = {metric: history.series(metric) for metric in _METRICS}
    days = np.arange(history.monitored.shape[1])
    dates = (history.first_day + days).astype("datetime64[D]")
    figure = Figure(figsize=(13, 12), layout="constrained")
    axes = dict(zip([*TURBINES, "plant"], figure.subplots(5, sharex=True), strict=True))
    for unit, turbine in enumerate(TURBINES):
        for metric, (label, colour) in _METRICS.items():
            means = series[metric].mean(unit, days - 3, np.minimum(days + 4, len(days)))
            change = series[metric].pool(means).change
            axes[turbine].plot(dates, 100 * change.value, color=colour, linewidth=1, label=label)
        axes["plant"].plot(dates, 100 * means.value[:, WEATHER], linewidth=1, label=turbine)
    for alert in plant.untouched.alerts.itertuples():
        axis = axes[alert.turbine_id]
        axis.axvspan(alert.started_on, alert.cleared_on or dates[-1], color="C3", alpha=0.15)
        axis.axvline(alert.raised_on, color="C3")
    for name, axis in axes.items():
        axis.set(ylim=(-15, 15), ylabel="% from the reference")
        axis.set_title("Each curve against the weather alone" if name == "plant" else name)
        axis.grid(alpha=0.3)
    for name in (TURBINES[0], "plant"):
        axes[name].legend(loc="lower right", ncols=4)
    figure.savefig(path, dpi=90)
    return path
