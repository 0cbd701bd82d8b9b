"""Forecasts, the models that made them, and how they turned out."""

from dataclasses import replace

from windledger.schemas.tables.base import DAY, MONTH, TS, TURBINE_ID, Column, Kind, Table

BASELINES = ("climatology", "persistence", "power_curve")
INTERVALS_PCT = (50, 80, 90, 95)  # the central intervals that the nine default quantiles bound
PERCENTILES = (10, 50, 90)

_PRODUCT = Column("product", Kind.LABEL, "The forecast product, such as day_ahead.")
_MODEL = Column("model", Kind.LABEL, "The forecaster's name, such as ensemble.")
_MODEL_ID = Column("model_id", Kind.LABEL, "The trained model, as listed in forecast_models.")
_ISSUED_AT = Column("issued_at", Kind.TIME, "The issue time, UTC. Nothing later was used.")
_VALID_AT = Column("valid_at", Kind.TIME, "Start of the forecast interval, UTC.")
_STEP = Column("step_minutes", Kind.INT, "Length of the forecast interval.")
_LEAD = Column("lead_h", Kind.FLOAT, "Hours from issued_at to valid_at.")
_MEAN = Column("mean_power_kw", Kind.FLOAT, "The forecast's mean for the interval.")
_CAPACITY = Column("capacity_kw", Kind.FLOAT, "The plant's rated power at the issue time.")
_BASIS = Column(
    "basis",
    Kind.LABEL,
    "What the interval rests on: latest_run, previous_run (the latest was late or short), "
    "climatology (no usable weather) or reanalysis (a stand-in, not a weather forecast).",
)
_REANALYSIS = Column(
    "is_reanalysis",
    Kind.BOOL,
    "True where a reanalysis stood in for the weather forecast. Real forecasts have larger errors.",
)
_HINDSIGHT = Column(
    "is_hindsight",
    Kind.BOOL,
    "True where it was made after a later issue was due, from the data dated before issued_at.",
)

FORECAST_TARGETS = Table(
    "forecast_targets",
    "10-minute interval",
    "The plant's records summed over its turbines: what forecasters learn and are scored on.",
    ("ts",),
    (
        TS,
        Column("delivered_kw", Kind.FLOAT, "Power of the turbines with a credible reading."),
        Column("reporting_kw", Kind.FLOAT, "Rated power of those turbines."),
        Column("free_kw", Kind.FLOAT, "Power of the running turbines, with curtailment put back."),
        Column("running_kw", Kind.FLOAT, "Rated power of those turbines."),
        Column("stopped_kw", Kind.FLOAT, "Rated power of the stopped turbines."),
        Column("recent_kw", Kind.FLOAT, "Power of the turbines that the record shows running."),
        Column("recent_rated_kw", Kind.FLOAT, "Rated power of those turbines."),
        Column("u_ms", Kind.FLOAT, "Measured wind towards the east, mean of the turbines."),
        Column("v_ms", Kind.FLOAT, "Measured wind towards the north, mean of the turbines."),
    ),
)

FORECAST_STOPS = Table(
    "forecast_stops",
    "turbine and local day",
    "Each day's first production and closing stop, from which lasting stops are found.",
    ("turbine_id", "day"),
    (
        TURBINE_ID,
        DAY,
        Column("produced_at", Kind.TIME, "End of the day's first interval with production, UTC."),
        Column("stopped_h", Kind.FLOAT, "Time stopped after the day's last production."),
    ),
)

WEATHER_RUNS = Table(
    "weather_runs",
    "weather source, kind of values and UTC month",
    "Which sources hold forecast runs, and which a reanalysis.",
    ("source", "kind"),
    (
        Column("source", Kind.LABEL, "The name of the weather source."),
        Column("kind", Kind.LABEL, "runs or reanalysis."),
        Column("first_at", Kind.TIME, "The first run that reaches the month, or value in it, UTC."),
        Column("last_at", Kind.TIME, "The last such run or value, UTC."),
    ),
)

FORECAST_MODELS = Table(
    "forecast_models",
    "training of a product's model",
    "Every training, with whether its model went into service and why.",
    ("product", "serves_from", "model_id"),
    (
        _PRODUCT,
        Column("serves_from", Kind.TIME, "The time of the training, UTC. It saw nothing later."),
        replace(_MODEL_ID, comment="Identifies the trained model."),
        _MODEL,
        Column("target", Kind.LABEL, "equivalent_turbine or plant_sum."),
        Column("weather_source", Kind.LABEL, "The weather sources that it reads."),
        _REANALYSIS,
        Column("status", Kind.LABEL, "promoted, rejected or failed."),
        Column("reason", Kind.TEXT, "Why it has that status."),
        Column("trained_from", Kind.TIME, "Start of the data that it learned from, UTC."),
        Column("trained_until", Kind.TIME, "End of that data, UTC. The holdout follows it."),
        Column("pinball_pct", Kind.FLOAT, "Its pinball loss on recent data, % of capacity."),
        Column("rival_id", Kind.LABEL, "The model in service, which it was compared with."),
        Column("rival_pinball_pct", Kind.FLOAT, "That model's loss on the same data."),
    ),
)

TRAINED_MODELS = replace(
    FORECAST_MODELS,
    name="trained_models",
    comment="Every training, with the promoted models as data.",
    columns=(
        *FORECAST_MODELS.columns,
        Column("forecaster", Kind.BLOB, "The model, for `windledger.forecast.load`."),
        *(Column(name, Kind.BLOB, f"The {name} baseline of the same data.") for name in BASELINES),
    ),
    permanent=True,
)

FORECASTS = Table(
    "forecasts",
    "product, issue time, interval and quantile",
    "Issued forecasts of the plant's power. They are history, and never rewritten.",
    ("product", "issued_at", "valid_at", "quantile"),
    (
        _PRODUCT,
        _ISSUED_AT,
        _VALID_AT,
        Column("quantile", Kind.FLOAT, "The probability, 0 to 1, of power at or below power_kw."),
        Column("power_kw", Kind.FLOAT, "That quantile of the plant's mean power in the interval."),
        replace(_MEAN, comment="The forecast's mean, repeated on each quantile of the interval."),
        Column("available_kw", Kind.FLOAT, "Capacity left by planned outages and lasting stops."),
        _CAPACITY,
        _STEP,
        _LEAD,
        _MODEL,
        _MODEL_ID,
        _BASIS,
        Column("weather_issued_at", Kind.TIME, "Start of the weather run used, UTC."),
        _REANALYSIS,
        _HINDSIGHT,
        Column("note", Kind.LABEL, "Fallbacks, faulty inputs, silences and stops, in words."),
        Column("written_at", Kind.TIME, "When a run made it. NULL if release 0.1.0 did."),
    ),
)

ISSUED_FORECASTS = replace(
    FORECASTS,
    name="issued_forecasts",
    comment="Issued forecasts, with what the baselines said at the same time.",
    columns=(
        *FORECASTS.columns,
        *(Column(f"{name}_kw", Kind.FLOAT, f"The same quantile by {name}.") for name in BASELINES),
    ),
    permanent=True,
)

FORECAST_OUTCOMES = Table(
    "forecast_outcomes",
    "product, issue time and interval whose power has been measured",
    "Each issued forecast against what the plant delivered.",
    ("product", "issued_at", "valid_at"),
    (
        _PRODUCT,
        _ISSUED_AT,
        _VALID_AT,
        replace(DAY, comment="The plant's local day that holds valid_at."),
        _LEAD,
        _MODEL,
        _BASIS,
        _REANALYSIS,
        _HINDSIGHT,
        _CAPACITY,
        Column("measured_kw", Kind.FLOAT, "Mean power delivered, stops included; at least zero."),
        _MEAN,
        *(
            Column(
                f"p{level}_kw",
                Kind.FLOAT,
                f"The forecast's {level} % quantile, which power stays below that often. "
                "NULL where the product lacks it.",
            )
            for level in PERCENTILES
        ),
        Column("pinball_kw", Kind.FLOAT, "Pinball loss, mean over the product's quantiles."),
        Column("crps_kw", Kind.FLOAT, "Continuous ranked probability score, from the quantiles."),
        *(
            Column(
                f"is_within_{width}",
                Kind.BOOL,
                f"True where the central {width} % interval held the measurement. "
                "NULL where the product lacks its quantiles.",
            )
            for width in INTERVALS_PCT
        ),
        *(
            Column(f"{name}_pinball_kw", Kind.FLOAT, f"Pinball loss of the {name} baseline.")
            for name in BASELINES
        ),
    ),
)

FORECAST_SCORES = Table(
    "forecast_scores",
    "product, model, local month and band of lead time, with reanalysis and hindsight kept apart",
    "How well the issued forecasts matched what the plant delivered.",
    ("product", "model", "month", "lead_from_h", "is_reanalysis", "is_hindsight"),
    (
        _PRODUCT,
        _MODEL,
        replace(MONTH, comment="First day of the local month that holds the forecast intervals."),
        Column("lead_from_h", Kind.INT, "Shortest lead time of the band."),
        Column("lead_to_h", Kind.INT, "End of the band, not included."),
        _REANALYSIS,
        _HINDSIGHT,
        Column("forecast_count", Kind.INT, "Issued forecasts that were scored."),
        Column("interval_count", Kind.INT, "Intervals scored. Weight by it to combine rows."),
        Column("pinball_pct", Kind.FLOAT, "Mean pinball loss, % of capacity."),
        Column("crps_pct", Kind.FLOAT, "Mean continuous ranked probability score, % of capacity."),
        Column("nrmse_pct", Kind.FLOAT, "Root mean square error of the mean, % of capacity."),
        Column("bias_pct", Kind.FLOAT, "Mean forecast minus measured power, % of capacity."),
        *(
            Column(
                f"coverage_{width}_pct",
                Kind.FLOAT,
                f"Share of measurements inside the central {width} % interval.",
            )
            for width in INTERVALS_PCT
        ),
        *(
            Column(
                f"skill_{name}_pct",
                Kind.FLOAT,
                f"Pinball loss saved against the {name} baseline. Negative where it is worse.",
            )
            for name in BASELINES
        ),
        Column("fallback_pct", Kind.FLOAT, "Share of intervals on a previous run or climatology."),
    ),
)

STORED: tuple[Table, ...] = (TRAINED_MODELS, ISSUED_FORECASTS, FORECAST_OUTCOMES)
PUBLISHED: tuple[Table, ...] = (FORECAST_MODELS, FORECASTS, FORECAST_OUTCOMES, FORECAST_SCORES)
