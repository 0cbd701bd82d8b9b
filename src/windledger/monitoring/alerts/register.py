"""The register of alerts: record linkage between the episodes known so far and those detected now.

Detectors work through the whole history afresh, and name an episode after its dates, which late
data, settings and upgrades can move. An episode is linked by that name where possible, and else by
its kind, turbine and subject and the overlap of its days, so that it keeps its first id.
"""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta
from typing import Any, Self

_DAY = timedelta(days=1)
_DATE = re.compile(r"\d{4}-\d\d-\d\d")


@dataclass(frozen=True)
class RegisteredAlert:
    """An episode. The table `ALERT_REGISTER` describes the fields."""

    alert_id: str
    turbine_id: str | None
    kind: str
    started_on: date
    raised_on: date
    cleared_on: date | None
    size_pct: float | None
    lost_energy_kwh: float | None
    message: str
    subject: str | None
    source: str
    seen_on: date
    withdrawn_on: date | None = None
    replaced_by: str | None = None
    continues: str | None = None

    @classmethod
    def detected(cls, row: Mapping[str, Any], source: str, today: date) -> Self:
        """Return a detector's row as an entry, given the last local day of the data."""
        subject = _subject(row["alert_id"], row["kind"])
        return cls(**row, subject=subject, source=source, seen_on=today)

    @property
    def end(self) -> date:
        """The day after the last that it is known to cover."""
        return max(self.cleared_on or self.seen_on, self.raised_on + _DAY)

    def overlaps(self, other: Self, slack: timedelta = timedelta()) -> bool:
        """Tell whether two episodes share a day."""
        return self.started_on < other.end + slack and other.started_on < self.end + slack


def _subject(alert_id: str, kind: str) -> str | None:
    """Return the signal or forecast product, which every release puts before the id's date."""
    words = re.split("[/:]", re.split(f"(?:^|/){re.escape(kind)}[/:]", alert_id, maxsplit=1)[-1])
    dated = next((at for at, word in enumerate(words) if _DATE.match(word)), 0)
    return words[dated - 1] if dated else None


def link_episodes(
    known: Sequence[RegisteredAlert], detected: Sequence[RegisteredAlert]
) -> tuple[list[RegisteredAlert], list[RegisteredAlert]]:
    """Return the detected episodes under their lasting ids, and the known ones that are left over.

    Of an episode that splits, one part keeps the id and the others say which they continue. Of
    episodes that merge, one gives its id and the others say which replaces them.
    """
    groups: dict[object, tuple[list[RegisteredAlert], list[RegisteredAlert]]]
    groups = defaultdict(lambda: ([], []))
    for side, alerts in enumerate((known, detected)):
        for alert in alerts:
            groups[alert.kind, alert.subject][side].append(alert)
    linked = [_link(*group) for group in groups.values()]
    return [a for found, _ in linked for a in found], [a for _, left in linked for a in left]


def _link(
    known: list[RegisteredAlert], detected: list[RegisteredAlert]
) -> tuple[list[RegisteredAlert], list[RegisteredAlert]]:
    left, new = {a.alert_id: a for a in known}, {a.alert_id: a for a in detected}
    pairs = [(left.pop(name), new.pop(name)) for name in list(new) if name in left]
    candidates = [(a, b) for a in left.values() for b in new.values() if _may_be_same(a, b)]
    for old, now in sorted(candidates, key=lambda pair: _distance(*pair)):
        if old.alert_id in left and now.alert_id in new:
            pairs.append((left.pop(old.alert_id), new.pop(now.alert_id)))
    vanished = [old for old in left.values() if not old.withdrawn_on]
    found = [replace(now, alert_id=old.alert_id, continues=old.continues) for old, now in pairs]
    found += [replace(now, continues=_origin(now, pairs, vanished)) for now in new.values()]
    for old in vanished:
        heirs = (
            now.alert_id
            for now in found
            if now.overlaps(old)
            and (now.turbine_id == old.turbine_id or (now.continues and _regroups(old, now)))
        )
        left[old.alert_id] = replace(old, replaced_by=next(heirs, None))
    return found, list(left.values())


def _may_be_same(old: RegisteredAlert, now: RegisteredAlert) -> bool:
    # A corrected clock can move a short episode to the next day. On a day that had not been judged,
    # or beside an episode that proved unfounded, it is a new one.
    may_have_moved = now.raised_on < old.seen_on and not old.withdrawn_on
    return old.turbine_id == now.turbine_id and old.overlaps(now, _DAY * may_have_moved)


def _distance(old: RegisteredAlert, now: RegisteredAlert) -> tuple[bool, bool, timedelta]:
    """Order the possible links: standing alerts first, then open with open, then by their dates."""
    apart = abs(old.started_on - now.started_on) + abs(old.raised_on - now.raised_on)
    return bool(old.withdrawn_on), bool(old.cleared_on) != bool(now.cleared_on), apart


def _regroups(old: RegisteredAlert, now: RegisteredAlert) -> bool:
    return (old.turbine_id is None) != (now.turbine_id is None) and old.overlaps(now)


def _origin(
    new: RegisteredAlert,
    pairs: Iterable[tuple[RegisteredAlert, RegisteredAlert]],
    vanished: Iterable[RegisteredAlert],
) -> str | None:
    """Return the id of the alert that had reported a new episode's days, if one had."""
    for old, now in pairs:
        # One that begins within an episode that still covers it is a further fault.
        if old.turbine_id == new.turbine_id and old.overlaps(new) and not now.overlaps(new):
            return old.alert_id
    parts = [old for old in vanished if _regroups(old, new) and new.raised_on <= old.seen_on]
    # One turbine's alert does not tell of the whole plant's trouble.
    return parts[0].alert_id if len(parts) >= (1 if new.turbine_id else 2) else None
