"""The reliability plot of a backtest."""

import io

import pandas as pd
from matplotlib.figure import Figure


def reliability_png(reliability: pd.DataFrame, title: str) -> bytes:
    """Draw observed against nominal shares, and beside it the difference between them."""
    figure = Figure(figsize=(11, 5.4), layout="constrained")
    shares, errors = figure.subplots(1, 2)
    shares.plot([0, 100], [0, 100], color="0.5", linewidth=1, label="perfect")
    errors.axhline(0, color="0.5", linewidth=1)
    models = list(dict.fromkeys(reliability["model"]))
    for (model, target), rows in reliability.groupby(["model", "target"], sort=False):
        nominal, observed = 100 * rows["quantile"], rows["observed_pct"]
        form = "s--" if target == "plant_sum" else "o-"
        colour, label = f"C{models.index(model)}", f"{model}, {target}"
        shares.plot(nominal, observed, form, color=colour, markersize=4, label=label)
        errors.plot(nominal, observed - nominal, form, color=colour, markersize=4)
    shares.set(ylabel="Measurements at or below the quantile (%)", ylim=(0, 100))
    errors.set(ylabel="Observed minus nominal (points)\nabove zero: the quantile is too high")
    for axes in (shares, errors):
        axes.set(xlabel="Nominal quantile (%)", xlim=(0, 100))
        axes.grid(alpha=0.3)
    shares.legend(loc="upper left", fontsize="small", frameon=False)
    figure.suptitle(title, parse_math=False)
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=110)
    return image.getvalue()
