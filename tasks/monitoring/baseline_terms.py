"""Who witnesses each turbine, over which days that is learnt, and on which days it serves."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from datetime import date, timedelta

from windledger.monitoring.residuals.evidence import NEIGHBOURS, WEATHER
from windledger.monitoring.residuals.hours import COLUMNS, Grid
from windledger.quality.substitutes import nearest
from windledger.schemas.tables.monitoring import SCADA_10MIN
from windledger.tasks.context import Context
from windledger.tasks.periods import ReferencePeriod, reference_periods, turbine_groups
from windledger.timegrid import add_months, day_start, first_day, to_day_number

_DAY = timedelta(days=1)
_GROUP_SIZE = 25


@dataclass(frozen=True)
class Term:
    """One baseline of a turbine against one witness."""

    turbine_id: str
    group: str
    witness: int
    learnt: tuple[date, date]
    serves_from: date
    spans: tuple[tuple[date, date], ...]
    """The days on which it gives evidence, ends included."""

    @property
    def part(self) -> str:
        """Its partition. A group's baselines of about the same time are fitted together."""
        if self.serves_from == date.min:
            return f"first-{self.learnt[0].year}-{self.group}"
        return f"restart-{self.serves_from}-{self.group}"


def neighbours(context: Context) -> dict[str, list[str]]:
    """Return each turbine's witnesses among the others, nearest first."""
    found = nearest(list(context.turbines.values()), context.turbines)
    return {name: others[:NEIGHBOURS] for name, others in found.items()}


def terms(context: Context, near: dict[str, list[str]]) -> list[Term]:
    """Return every baseline of the plant."""
    periods = reference_periods(context)
    groups = turbine_groups(context, _GROUP_SIZE)
    group_of = {name: group for group, names in groups.items() for name in names}
    return [
        term
        for turbine, own in periods.items()
        for witness, other in enumerate([turbine, *near[turbine]], WEATHER)
        if other in periods
        for term in _terms(group_of[turbine], witness, own, periods[other])
    ]


def _terms(
    group: str, witness: int, own: Sequence[ReferencePeriod], other: Sequence[ReferencePeriod]
) -> list[Term]:
    """Return a pair's baselines: a new one whenever either turbine restarts its reference."""
    firsts = sorted({period.serves_from for period in (*own, *other)})
    found = []
    for first, last in zip(firsts, [day - _DAY for day in firsts[1:]] + [date.max], strict=True):
        mine, theirs = ([p for p in held if p.serves_from <= first][-1] for held in (own, other))
        later = max(mine, theirs, key=lambda period: (period.end, period.start))
        settled = min(later.end, last)
        # Until the neighbour's reference is over, its curve knows later days. A turbine that is
        # already being watched has to do without it, or its alerts would change in hindsight.
        spans = [(first, min(mine.end, last))]
        spans += [(settled + _DAY, last)] if settled < last else []
        learnt = (max(later.start, first), settled)
        found.append(Term(mine.turbine_id, group, witness, learnt, first, tuple(spans)))
    return found


def days_of(month: str) -> list[date]:
    """Return the days of a month, and the first day after it."""
    first, end = first_day(month), first_day(add_months(month, 1))
    return [first + _DAY * index for index in range((end - first).days + 1)]


def read_month(context: Context, month: str, turbine_ids: Collection[str]) -> Grid:
    """Return a local month of some turbines, in the order given."""
    some = turbine_ids if len(turbine_ids) < len(context.turbines) else None
    records = context.lake.read(SCADA_10MIN, [month], COLUMNS, some)
    rated = {name: context.turbines[name].spec.rated_power_kw for name in turbine_ids}
    midnights = [day_start(day, context.plant.timezone) for day in days_of(month)]
    return Grid(records, rated, to_day_number(first_day(month)), midnights)


def plant_shape(context: Context, near: dict[str, list[str]]) -> object:
    """Return what `read_month` and the comparisons take from the config, for fingerprints."""
    rated = [turbine.spec.rated_power_kw for turbine in context.turbines.values()]
    return context.plant.timezone, rated, near
