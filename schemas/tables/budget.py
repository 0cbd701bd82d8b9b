"""Tables of the way from the budget to the energy delivered."""

from windledger.schemas.tables.base import MONTH, Column, Kind, Table

STEPS = {
    "fleet": "Turbines that were not in service, where the budget is that of the whole plant.",
    "budgeted_losses": "The losses that the budget allowed for. NULL without its gross energy.",
    "windiness": "The month's wind against its long-term normal. NULL without a long reanalysis.",
    "wind_and_budget": "In place of windiness: all by which the turbines' expected energy differs "
    "from the budget, be it the wind or the budget's own error. Otherwise NULL.",
    "stopped": "The loss to stops.",
    "curtailed": "Curtailment.",
    "icing": "The loss to ice.",
    "performance": "Running turbines against their reference curves.",
    "data_gaps": "What could have been made while turbines sent no data, less what the meter "
    "shows that they made.",
    "electrical": "Loss between the turbines and the meter. NULL where it is not known.",
    "remainder": "What no other step explains. Without the budget's gross energy, it holds the "
    "losses that the budget allowed for, as a gain.",
}
"""The steps in order. Each is negative where it took energy away."""

_MONTH_START = Column("month_start", Kind.DATE, MONTH.comment)
_CURRENCY = Column("currency", Kind.LABEL, "The tariff's currency. NULL without a tariff.")
_MONTHLY = (
    Column("budget_kwh", Kind.FLOAT, "The net budget, for the elapsed part of the month."),
    *(Column(f"{step}_kwh", Kind.FLOAT, comment) for step, comment in STEPS.items()),
    Column("actual_kwh", Kind.FLOAT, "Energy delivered: budget_kwh plus the steps not NULL."),
    Column(
        "actual_basis",
        Kind.LABEL,
        "meter; partly_estimated or estimated, where the turbines' energy less the electrical loss "
        "stands in for some or all readings; or turbines, for their energy with no loss taken off.",
    ),
    Column("metered_kwh", Kind.FLOAT, "The part of actual_kwh that the meter read, if any."),
    Column("variance_kwh", Kind.FLOAT, "actual_kwh minus budget_kwh."),
    Column("variance_pct", Kind.FLOAT, "The same in % of budget_kwh."),
    Column("full_budget_kwh", Kind.FLOAT, "The net budget of the whole month."),
    Column(
        "elapsed_pct", Kind.FLOAT, "The share of the month from the first day to the last record."
    ),
    *(
        Column(f"{name}_money", Kind.FLOAT, f"{name}_kwh at the tariff.")
        for name in ("budget", *STEPS, "actual", "variance")
    ),
    _CURRENCY,
    Column("budget_file", Kind.LABEL, "The file that the budget is from, as the config names it."),
)
_STEP = (
    Column("position", Kind.INT, "The row's place in its month's waterfall."),
    Column("step", Kind.LABEL, "budget, then each step of budget_monthly that is not NULL."),
    Column(
        "cause",
        Kind.LABEL,
        "For stopped, curtailed and icing, the cause as in losses_daily. Otherwise the step again.",
    ),
    Column("energy_kwh", Kind.FLOAT, "A month's rows add up to its actual_kwh."),
    Column("money", Kind.FLOAT, "energy_kwh at the tariff."),
    _CURRENCY,
)

BUDGET_MONTHS = Table(
    "budget_months",
    "local month that has a budget",
    "The rows of budget_monthly.",
    ("month_start",),
    (_MONTH_START, *_MONTHLY),
)
BUDGET_MONTH_STEPS = Table(
    "budget_month_steps",
    "local month, step and cause",
    "The rows of budget_steps.",
    ("month_start", "position"),
    (_MONTH_START, *_STEP),
)
BUDGET_MONTHLY = Table(
    "budget_monthly",
    "local month that has a budget",
    "From the budget to the energy delivered, in steps that add up. A negative step cost energy.",
    ("month",),
    (MONTH, *_MONTHLY),
)
BUDGET_STEPS = Table(
    "budget_steps",
    "local month, step and cause",
    "The steps of budget_monthly as rows, with each cause of loss, for a waterfall chart.",
    ("month", "position"),
    (MONTH, *_STEP),
)

STORED: tuple[Table, ...] = (BUDGET_MONTHS, BUDGET_MONTH_STEPS)
PUBLISHED: tuple[Table, ...] = (BUDGET_MONTHLY, BUDGET_STEPS)
