"""Findings: the suspect periods that share a cause, with a message that names it and the remedy."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any
from zoneinfo import ZoneInfo

from windledger.quality.credibility.periods import OPEN, SuspectPeriod
from windledger.schemas.suites import PERIOD_SUITE
from windledger.timegrid import DAY_US, from_microseconds, local_day, to_microseconds

ALERT_KIND = "suspect_data"
_NAMED = 4  # turbines that a message lists


@dataclass(frozen=True)
class Finding:
    """Periods that began together for one reason. The first of them was found first."""

    periods: Sequence[SuspectPeriod]
    cause: str
    message: str

    @property
    def is_open(self) -> bool:
        """Whether the latest records still show it."""
        return any(period.end == OPEN for period in self.periods)


def unreported(found: Iterable[Finding], known: Iterable[dict[str, Any]]) -> list[Finding]:
    """Return the findings that no row of `suspect_periods` tells of, whatever its exact dates."""
    spans: dict[tuple[str, ...], list[tuple[int, int]]] = {}
    for row in known:
        key = row["source_kind"], row["source_id"], row["signal"], row["expectation"]
        end = to_microseconds(row["ended_at"]) if row["ended_at"] else OPEN
        spans.setdefault(key, []).append((to_microseconds(row["started_at"]), end))
    return [
        finding
        for finding in found
        if not any(
            period.changed <= end and start <= period.end
            for period in finding.periods
            for start, end in spans.get((*period.channel[:3], period.metric), ())
        )
    ]


def month_profile(
    strongest: Mapping[str, float], periods: Iterable[SuspectPeriod], start: int, end: int
) -> dict[str, float]:
    """Return the suite's metrics between two instants. A period counts for as long as it lasts."""
    profile = {check.metric: strongest.get(check.metric, 0.0) for check in PERIOD_SUITE}
    for period in periods:
        if period.changed < end and period.changed_back > start:
            profile[period.metric] = max(profile[period.metric], period.evidence)
    return profile


def findings(
    periods: Iterable[SuspectPeriod], turbines: Collection[str], timezone: str
) -> list[Finding]:
    """Group the periods of one cause that begin within a day of each other, oldest first."""
    groups: dict[object, list[list[SuspectPeriod]]] = {}
    periods = sorted(periods, key=lambda period: (period.found, period.channel))
    others = [period for period in periods if period.check != "fill"]
    for period in periods:
        if period.check == "fill" and any(_covers(other, period) for other in others):
            continue  # a counter at rated power is a straight line too
        kind, owner, signal, _ = period.channel
        source = kind, "" if kind == "scada" else owner
        what = (
            "" if period.check == "fill" else signal,
            period.misreading,
            round(period.lag_minutes / 60),
        )
        alike = groups.setdefault((source, period.check, period.against, what), [])
        if (
            alike
            and abs(period.changed - alike[-1][0].changed) < DAY_US
            and (
                period.check == "fill"
                or all(period.channel != other.channel for other in alike[-1])
            )
        ):
            alike[-1].append(period)
        else:
            alike.append([period])
    found = [
        _Wording(group, turbines, timezone).finding() for each in groups.values() for group in each
    ]
    return sorted(found, key=lambda finding: (finding.periods[0].found, finding.periods[0].channel))


def _covers(outer: SuspectPeriod, inner: SuspectPeriod) -> bool:
    is_within = outer.changed <= inner.found and inner.end <= outer.changed_back
    return outer.channel == inner.channel and is_within


def period_rows(found: Iterable[Finding]) -> list[dict[str, Any]]:
    """Return the rows of `suspect_periods`."""
    return [
        {
            "source_kind": period.channel.kind,
            "source_id": period.channel.owner,
            "signal": period.channel.signal,
            "sensor": period.channel.sensor,
            "expectation": period.metric,
            "cause": finding.cause,
            "started_at": from_microseconds(period.changed),
            "ended_at": None if period.end == OPEN else from_microseconds(period.changed_back),
            "message": finding.message,
        }
        for finding in found
        for period in finding.periods
    ]


def alert_row(finding: Finding, plant_id: str, timezone: str) -> dict[str, Any]:
    """Return a finding as a row of `alerts`. Its id holds only what its first day fixes."""

    def day(instant: int) -> date:
        return local_day(from_microseconds(instant), timezone)

    first, owners = finding.periods[0], {period.channel.owner for period in finding.periods}
    kind, owner, signal, sensor = first.channel
    name = [first.check, signal, f"{from_microseconds(first.found):%Y-%m-%dT%H%MZ}", owner, sensor]
    return {
        "alert_id": "/".join(filter(None, [plant_id, ALERT_KIND, *name])),
        "turbine_id": owner if kind == "scada" and len(owners) == 1 else None,
        "kind": ALERT_KIND,
        "started_on": day(min(period.changed for period in finding.periods)),
        "raised_on": day(first.found),
        "cleared_on": None if finding.is_open else day(max(p.end for p in finding.periods)),
        "message": finding.message,
    }


class _Wording:
    """The sentences on one group of periods."""

    def __init__(
        self, periods: Sequence[SuspectPeriod], turbines: Collection[str], timezone: str
    ) -> None:
        self._periods, self._first, self._zone = periods, periods[0], ZoneInfo(timezone)
        self._owners = sorted({period.channel.owner for period in periods})
        self._is_scada = self._first.channel.kind == "scada"
        self._some_turbines = self._is_scada and len(self._owners) < len(turbines)
        self._from_first = all(period.from_first_record for period in periods)
        changes, ends = sorted(p.changed for p in periods), sorted(p.changed_back for p in periods)
        # One export changes at one time, and most of its channels show exactly when.
        self._start, self._end = max(changes, key=changes.count), max(ends[::-1], key=ends.count)
        if self._first.check == "fill":
            self._start, self._end = changes[0], ends[-1]

    def finding(self) -> Finding:
        word = {
            "unit": self._unit,
            "counter": self._counter,
            "fill": self._fill,
            "clock": self._clock,
        }
        cause, seems, remedy = word[self._first.check]()
        since = self._time(self._start)
        since = f"its first record ({since})" if self._from_first else since
        when = f"Since {since}" if self._end == OPEN else f"From {since} to {self._time(self._end)}"
        message = f"{when}, {self._subject()} {seems}. The values stay stored, but are not used."
        return Finding(self._periods, cause, f"{message} {remedy}")

    def _time(self, instant: int) -> str:
        return f"{from_microseconds(instant).astimezone(self._zone):%Y-%m-%d %H:%M}".removesuffix(
            " 00:00"
        )

    def _subject(self) -> str:
        signals = dict.fromkeys(p.channel.signal.replace("_", " ") for p in self._periods)
        owner = _listed(self._owners)
        if not self._is_scada:
            owner = f"{'mast' if self._first.channel.kind == 'met' else 'weather source'} {owner}"
            if sensors := sorted({period.channel.sensor for period in self._periods} - {""}):
                owner += f" ({_listed(sensors)})"
        elif not self._some_turbines and len(self._owners) > 1:
            owner = "every turbine"
        return f"the {_listed(list(signals))} of {owner}"

    def _setting(self, now: str, before: str = "") -> str:
        """Return the config that applies a setting from the change on, and undoes it at the end."""

        def change(instant: int, setting: str) -> str:
            time = self._time(instant)
            return f"{{start: {repr(time) if ' ' in time else time}, {setting}}}"

        back = [change(self._end, before)] if before and self._end < OPEN else []
        if self._from_first:
            text = f"set `{now}`" + "".join(f" and `changes: [{each}]`" for each in back)
        else:
            text = f"add `changes: [{', '.join([change(self._start, now), *back])}]`"
        return text

    def _unit(self) -> tuple[str, str, str]:
        way, signal = self._first.misreading, self._first.channel.signal
        assert way
        if not way.unit:
            size = (
                f"{1 / way.gain:.3g} times too large"
                if way.gain < 1
                else f"{way.gain:.3g} times too small"
            )
            remedy = "Check the export's scale and decimal mark, and deliver those days again."
            return size, f"seems to be {size}", remedy
        others = sorted({unit for period in self._periods for unit in period.other_units})
        seems = f"seems to be in {' or '.join([way.unit, *others])}, not {way.read_as}"
        now, before = (f"units: {{{signal}: {unit}}}" for unit in (way.unit, way.read_as))
        source = (
            f"a source that reads only {_listed(self._owners)}"
            if self._some_turbines
            else "its source"
        )
        return way.unit, seems, f"If so, {self._setting(now, before)} on {source}."

    def _counter(self) -> tuple[str, str, str]:
        remedy = (
            "If so, name its column as `energy_counter` in place of `power`, with its unit and "
            "`counter_read_at`"
        )
        if not self._from_first:
            remedy += f", under `changes` with `start: {self._time(self._start)}`"
        return "counter", "only rises, so it seems to be an energy counter", f"{remedy}."

    def _fill(self) -> tuple[str, str, str]:
        verb = "lie" if len({period.channel.signal for period in self._periods}) > 1 else "lies"
        seems = f"{verb} on a straight line, as where a historian has interpolated over a gap"
        remedy = "Export recorded values instead, or map the historian's `quality` column."
        return "straight line", seems, remedy

    def _clock(self) -> tuple[str, str, str]:
        minutes = self._first.lag_minutes
        # Zones are whole or half hours, and the wind's travel blurs the rest.
        hours = round(minutes / 60) if abs(minutes) % 60 != 30 else minutes / 60
        lag = f"{abs(hours):g} h {'later' if minutes > 0 else 'earlier'}"
        other = "the turbines' wind" if not self._is_scada else "the other turbines'"
        other = "the power" if self._first.against == "power" else other
        remedy = "One of the two clocks is off: check `timezone` and `stamp` of both sources."
        remedy += f" On the wrong one, {self._setting('timezone: ZONE', 'timezone: FORMER_ZONE')}."
        return f"clock {lag}", f"is stamped {lag} than {other}", remedy


def _listed(names: Sequence[str]) -> str:
    if len(names) > _NAMED:
        return f"{', '.join(names[: _NAMED - 1])} and {len(names) - _NAMED + 1} more"
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
