"""Tables of the review that judges measurements against the plant's past."""

from windledger.schemas.tables.base import MONTH, Column, Kind, Table

_EXPECTATION = Column(
    "expectation",
    Kind.LABEL,
    "power_curve_unit_hours or unit_hours (another unit or scale, shown by the power curve or by "
    "the signal's level), counter_hours, fill_hours or clock_z_score.",
)

REVIEW_STATE = Table(
    "review_state",
    "local month",
    "The curves, levels and suspect periods that the next month's review starts from.",
    ("month",),
    (MONTH, Column("state", Kind.TEXT, "All that, as JSON.")),
)

SUSPECT_PERIODS = Table(
    "suspect_periods",
    "signal of a turbine, mast or weather source, and period",
    "Measurements that are stored but not used, because they are not credible.",
    ("source_kind", "source_id", "signal", "sensor", "expectation", "started_at"),
    (
        Column("source_kind", Kind.LABEL, "scada, met or weather."),
        Column("source_id", Kind.LABEL, "The turbine, the mast or the weather source."),
        Column("signal", Kind.LABEL, "The signal, as the config names it."),
        Column("sensor", Kind.LABEL, "A mast's sensor, and else empty text."),
        _EXPECTATION,
        Column("cause", Kind.LABEL, "The likely cause, such as knots, counter or clock 2 h later."),
        Column("started_at", Kind.TIME, "The first record that shows the fault, and is not used."),
        Column("ended_at", Kind.TIME, "The first record that is used again. NULL while it lasts."),
        Column("message", Kind.TEXT, "What was seen, and how to mend it."),
    ),
)

CREDIBILITY_RESULTS = Table(
    "credibility_results",
    "local month and expectation",
    "How each month's measurements fared against the suite that compares them with the past.",
    ("month", "expectation"),
    (
        MONTH,
        _EXPECTATION,
        Column("success", Kind.BOOL, "Whether the metric was within its bound."),
        Column("observed_value", Kind.FLOAT, "The strongest evidence on any signal, or 0."),
        Column("max_value", Kind.FLOAT, "The most evidence that passes."),
        Column("message", Kind.TEXT, "What a failure means."),
    ),
)

STORED = PUBLISHED = (SUSPECT_PERIODS, CREDIBILITY_RESULTS)
