"""Current curves: refitted on a trailing window each month, and when a user asks."""

from collections.abc import Iterator
from datetime import date, timedelta
from typing import NamedTuple

from windledger.schemas.tables.curves import CURRENT, REFERENCE, REFIT_REQUESTS
from windledger.schemas.tables.measurements import SCADA
from windledger.schemas.tables.monitoring import SCADA_10MIN
from windledger.tasks.context import Context
from windledger.tasks.curves.rows import is_fresh
from windledger.tasks.curves.served import reference_digest
from windledger.tasks.curves.setup import StatedFiles
from windledger.tasks.periods import turbine_groups
from windledger.tasks.step import Job, Outcome, Step
from windledger.timegrid import add_months, first_day, month_of, months_between
from windledger.warehouse.lake.fingerprints import digest_of, fingerprint

_ONE_DAY = timedelta(days=1)
_GROUP_SIZE = 25


class _Refit(NamedTuple):
    day: date
    previous: tuple[str, str] | None
    fingerprint: str


def _requested(context: Context) -> set[date]:
    """Return the dates of the refits asked for, in this run too. Each is a part's name."""
    days = {date.fromisoformat(part) for part in context.lake.parts(REFIT_REQUESTS)}
    if context.refit and (span := context.days()):
        days.add(span[1] + _ONE_DAY)
    return days


def _dates(context: Context) -> list[date]:
    """Return the date of every refit. Each sees the days before it."""
    if (span := context.days()) is None:
        return []
    asked = {day for day in _requested(context) if span[0] < day <= span[1] + _ONE_DAY}
    return sorted({*map(first_day, context.months()[1:]), *asked})


class _Fingerprints:
    """The fingerprints of refits, which share most of their inputs."""

    def __init__(self, context: Context) -> None:
        self._context = context
        turbines, files = context.turbines.values(), StatedFiles(context)
        specs = {id(turbine.spec): turbine.spec for turbine in turbines}
        digests = {key: digest_of(spec) for key, spec in specs.items()}
        self._settings = digest_of(
            [(turbine.id, digests[id(turbine.spec)]) for turbine in turbines],
            [files.digest(spec.power_curve) for spec in specs.values() if spec.power_curve],
            context.plant.timezone,
        )
        self._longest = max(spec.curve.window_months for spec in specs.values())
        self._months: dict[str, str] = {}
        self._days: dict[date, str] = {}
        self.dates = _dates(context)

    def of(self, day: date, previous: tuple[str, str] | None) -> str:
        """Return the fingerprint of the refit of a date, given the partition of the one before."""
        if day not in self._days:
            self._days[day] = self._inputs(day)
        old = previous and self._context.lake.metadata(CURRENT.served, *previous)
        return fingerprint(self._days[day], old and old.digest)

    def _inputs(self, day: date) -> str:
        last = day - _ONE_DAY
        months = months_between(first_day(add_months(month_of(day), -self._longest)), last)
        for month in months:
            if month not in self._months:
                self._months[month] = self._context.lake.digest(SCADA_10MIN, [month])
        return digest_of(
            self._settings,
            [self._months[month] for month in months],
            reference_digest(self._context, month_of(last)),
            [each for each in self._context.plant.reference.restarts if each.start < day],
        )


def _part(day: date, group: str) -> tuple[str, str]:
    return month_of(day), f"{day}-{group}"


def _groups(context: Context) -> dict[str, tuple[str, ...]]:
    return turbine_groups(context, _GROUP_SIZE)


def _stale(context: Context, fingerprints: _Fingerprints, group: str) -> Iterator[_Refit]:
    """Yield a group's stale refits in turn. Each starts from the curves of the one before."""
    previous = None
    for day in fingerprints.dates:
        wanted = fingerprints.of(day, previous)
        if not is_fresh(context.lake, CURRENT, wanted, *_part(day, group)):
            yield _Refit(day, previous, wanted)
        previous = _part(day, group)


def _plan(context: Context) -> list[Job]:
    fingerprints = _Fingerprints(context)
    return [
        Job(f"{turbines[0]} to {turbines[-1]}", part=group, turbines=turbines)
        for group, turbines in _groups(context).items()
        if any(_stale(context, fingerprints, group))
    ]


def _build(context: Context, job: Job) -> Outcome:
    from windledger.tasks.curves.refit_fit import refit_turbines

    fingerprints, notes = _Fingerprints(context), []
    for refit in _stale(context, fingerprints, job.part):
        rows = refit_turbines(context, job.turbines, refit.day, refit.previous)
        rows.write(context.lake, CURRENT, refit.fingerprint, *_part(refit.day, job.part))
        if context.refit and refit.day == fingerprints.dates[-1]:
            accepted = sum(row["status"] == "accepted" for row in rows.fits)
            tried = len({row["turbine_id"] for row in rows.fits})
            among = f" from {job.label}" if len(job.turbines) < len(context.turbines) else ""
            notes.append(
                f"Refit of {refit.day}: {accepted} of {tried} turbines{among} got a new curve."
            )
    return Outcome(tuple(notes))


def _finish(context: Context) -> None:
    lake = context.lake
    for day in _requested(context):
        if lake.metadata(REFIT_REQUESTS, None, str(day)) is None:
            lake.write(REFIT_REQUESTS, {"valid_from": [day]}, "", None, str(day))
    kept = [_part(day, group) for day in _dates(context) for group in _groups(context)]
    for table in CURRENT:
        lake.prune(table, kept)


STEP = Step(
    "refit-curves",
    _plan,
    _build,
    _finish,
    reads=(
        SCADA,
        SCADA_10MIN,
        *REFERENCE,
    ),
    writes=(
        *CURRENT,
        REFIT_REQUESTS,
    ),
    cpu_bound=True,
)
