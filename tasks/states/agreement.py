"""The step that relates each turbine to the other turbines, the masts and the weather."""

from collections import defaultdict
from collections.abc import Iterator
from datetime import date

import numpy as np

from windledger.curves.operation.settings import ReferencePeriod
from windledger.quality.agreement import PlantSample, measure_agreement, transfers_to_json
from windledger.quality.days import GridPeriod
from windledger.quality.sensors import check_sensors
from windledger.quality.states.overrides import Override, override_cover
from windledger.schemas.tables.losses import WIND_TRANSFERS
from windledger.schemas.tables.overrides import OVERRIDES
from windledger.tasks.context import Context
from windledger.tasks.periods import reference_periods
from windledger.tasks.states import inputs
from windledger.tasks.states.overrides import overrides_within
from windledger.tasks.step import Job, Step
from windledger.timegrid import first_day, last_day, months_between
from windledger.warehouse.lake.fingerprints import digest_of, fingerprint

_SIGNALS = ("power_kw", "wind_speed_ms")


def _batches(context: Context) -> dict[str, list[ReferencePeriod]]:
    """Return the reference periods by partition. Those of one year read about the same records."""
    found = defaultdict(list)
    for periods in reference_periods(context).values():
        for period in periods:
            found[f"from-{period.start.year}"].append(period)
    return found


def _months(context: Context, periods: list[ReferencePeriod]) -> list[GridPeriod]:
    """Return the recorded days that the periods span, month by month."""
    days = context.days()
    assert days
    first = max(min(period.start for period in periods), days[0])
    last = min(max(period.end for period in periods), days[1])
    return [
        GridPeriod(max(first_day(month), first), min(last_day(month), last), context.plant.timezone)
        for month in (months_between(first, last) if first <= last else ())
    ]


def _plan(context: Context) -> list[Job]:
    jobs, firsts = [], context.first_days()
    for part, periods in _batches(context).items():
        months = _months(context, periods)
        span = months and GridPeriod(months[0].first, months[-1].last, months[0].timezone)
        records = span and inputs.measured_digest(context, span)
        begun = [firsts.get(period.turbine_id) for period in periods]
        excluded = [_excluded(context, days) for days in months]
        wanted = fingerprint(inputs.config_digest(context), periods, begun, records, excluded)
        if not context.lake.is_fresh(WIND_TRANSFERS, wanted, part=part):
            jobs.append(Job(part, wanted, part=part))
    return jobs


def _excluded(context: Context, days: GridPeriod) -> dict[str, list[Override]]:
    """Return the periods whose measurements a person has ruled out."""
    return {
        name: found
        for name, own in overrides_within(context, *days.bounds).items()
        if (found := [o for o in own if o.effect in ("exclude", "sensor_fault", "no_data")])
    }


def _samples(context: Context, months: list[GridPeriod]) -> Iterator[PlantSample]:
    for days in months:
        scada = inputs.read_scada(context, days, list(context.turbines), _SIGNALS)
        turbines = context.turbines_on(days.last)
        valid = {
            name: check_sensors(series.signals, turbines[name].spec.rated_power_kw, days.days)[0]
            for name, series in scada.items()
        }
        for name, overrides in _excluded(context, days).items():
            out = np.any(list(override_cover(overrides, days).values()), axis=0)
            valid[name] = {key: np.where(out, np.nan, x) for key, x in valid[name].items()}
        own = {name: signals["wind_speed_ms"] for name, signals in valid.items()}
        winds = {("nacelle", name): wind for name, wind in own.items()}
        assigned = [turbine for turbine in turbines.values() if turbine.mast]
        heights = {turbine.spec.hub_height_m for turbine in assigned}
        masts = {height: inputs.read_masts(context, *days.bounds, height) for height in heights}
        for turbine in assigned:
            del own[turbine.id]
            if mast := masts[turbine.spec.hub_height_m].get(str(turbine.mast)):
                own[turbine.id] = mast["wind_speed_ms"]
        power = {name: signals["power"] for name, signals in valid.items()}
        yield PlantSample(days, own, power, winds | inputs.read_site_winds(context, days))


def _build(context: Context, job: Job) -> None:
    periods, firsts = _batches(context)[job.part], context.first_days()
    found = measure_agreement(periods, _samples(context, _months(context, periods)))
    texts = [transfers_to_json(agreement.transfers) for agreement in found]
    notes = {
        "serving": [
            (str(max(period.serves_from, firsts.get(period.turbine_id, date.min))), digest_of(text))
            for period, text in zip(periods, texts, strict=True)
        ],
        # A restart changes the machine, and not where it stands.
        "neighbours": {
            period.turbine_id: agreement.neighbours
            for period, agreement in zip(periods, found, strict=True)
            if period.serves_from == date.min
        },
    }
    rows = {
        "turbine_id": [period.turbine_id for period in periods],
        "serves_from": [period.serves_from for period in periods],
        "transfers": texts,
    }
    context.lake.write(WIND_TRANSFERS, rows, job.fingerprint, None, job.part, notes)


def _finish(context: Context) -> None:
    context.lake.prune(WIND_TRANSFERS, [(None, part) for part in _batches(context)])


STEP = Step(
    "relate-turbines",
    _plan,
    _build,
    _finish,
    reads=(*inputs.SIGNAL_TABLES, OVERRIDES),
    writes=(WIND_TRANSFERS,),
    cpu_bound=True,
)
