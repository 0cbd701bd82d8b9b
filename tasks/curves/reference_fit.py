"""Each turbine's reference: its own curve if its records can carry one, else the best stand-in."""

from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from windledger.arrays import FloatArray
from windledger.curves.aep import fit_weibull
from windledger.curves.policy import shortfall
from windledger.curves.records import NO_RECORDS, CurveRecords
from windledger.curves.selection import Trial, candidate_for, choose, run_trial
from windledger.curves.tabulated import typical_table
from windledger.schemas.config.curves import DEFAULT_MODEL
from windledger.schemas.fleet import Turbine
from windledger.tasks.context import Context
from windledger.tasks.curves.reference_records import kind_of, pooled_records, read_references
from windledger.tasks.curves.rows import FitRows, Row, Subject, audit_reason
from windledger.tasks.curves.setup import StatedFiles, candidates_of, limits_of, pinned_file
from windledger.tasks.periods import ReferencePeriod, reference_periods
from windledger.timegrid import local_day

_FEWEST_PROVISIONAL_HOURS = 1.0
_FEWEST_FOR_WEIBULL = 1000


@dataclass(frozen=True)
class _Fitted:
    trials: list[Trial]
    chosen: Trial
    remark: str | None


class GroupFitter:
    """Fits the references of one group of turbines."""

    def __init__(self, context: Context) -> None:
        self.context = context
        self.rows = FitRows()
        self.notes: list[str] = []
        self.borrowed = False
        """Whether any result depends on the records of other groups."""
        self._periods = reference_periods(context)
        self._spans = context.scada_spans()
        self._files = StatedFiles(context)
        self._pools: dict[object, tuple[Subject, int, _Fitted | None]] = {}

    def fit_group(self, part: str, names: tuple[str, ...]) -> None:
        """Add the manufacturer's curve and every reference of each turbine."""
        turbines = {name: self.context.turbines[name] for name in names}
        found = {
            (name, day): own for name, day, own in read_references(self.context, part, turbines)
        }
        for name, turbine in turbines.items():
            first = self._subject(turbine, found.get((name, date.min), NO_RECORDS))
            if first.manufacturer is not None:
                self._add_manufacturer(first, first.manufacturer)
            previous = None
            for period in self._periods.get(name, []):
                subject = self._subject(turbine, found.get((name, period.serves_from), NO_RECORDS))
                if served := self._add_reference(subject, period, previous):
                    previous = np.frombuffer(served["table_kw"], "<f8")
                    self.rows.served.append(served | self._site_columns(subject, period))

    def _subject(self, turbine: Turbine, records: CurveRecords) -> Subject:
        spec = turbine.spec
        stated = None
        if spec.power_curve:
            stated = self._files.table(spec.power_curve, spec, records.mean_density)
        weibull = fit_weibull(records.wind) if len(records) >= _FEWEST_FOR_WEIBULL else None
        return Subject(turbine, records, stated, weibull)

    @staticmethod
    def _site_columns(subject: Subject, period: ReferencePeriod) -> Row:
        shape, scale = subject.weibull or (None, None)
        return {
            "valid_from": None if period.serves_from == date.min else period.serves_from,
            "site_density_kgm3": subject.records.mean_density,
            "weibull_shape": shape,
            "weibull_scale_ms": scale,
        }

    def _add_manufacturer(self, subject: Subject, table: FloatArray) -> None:
        head = {
            "fit_id": f"{self.context.plant_id}/{subject.turbine.id}/manufacturer",
            "role": "manufacturer",
            "source": "manufacturer",
        }
        self.rows.add_table(head, subject, table)

    def _head(self, period: ReferencePeriod) -> Row:
        name, first = period.turbine_id, period.serves_from == date.min
        began = local_day(self._spans[name][0], self.context.plant.timezone)
        return {
            "fit_id": f"{self.context.plant_id}/{name}/reference"
            + ("" if first else f"-{period.serves_from}"),
            "role": "reference",
            "source": "own",
            "trigger": "reference",
            "valid_from": min(began, period.start, period.end) if first else period.serves_from,
            "window_start": period.start,
            "window_end": period.end,
        }

    def _add_reference(
        self, subject: Subject, period: ReferencePeriod, previous: FloatArray | None
    ) -> Row | None:
        turbine, head = subject.turbine, self._head(period)
        if period.serves_from == date.min and (path := pinned_file(turbine)):
            table = self._files.table(path, turbine.spec, subject.records.mean_density)
            head |= {"source": "pinned", "reason": f"pinned to {path}"}
            return self.rows.add_table(head, subject, table)
        if (lack := _lack(subject)) is None:
            return self._add_fitted(head, subject, self._fit(subject, None), None)
        served = self._borrow(head, subject, period, previous, lack)
        if served is None:
            self.rows.add_unfitted(head, subject, lack)
        return served

    def _borrow(
        self,
        head: Row,
        subject: Subject,
        period: ReferencePeriod,
        previous: FloatArray | None,
        lack: str,
    ) -> Row | None:
        self.borrowed = True
        turbine = subject.turbine
        key = (kind_of(turbine), turbine.spec.rotor_diameter_m, period.end)
        if key not in self._pools:
            records, donors = pooled_records(self.context, turbine, period.end, self._periods)
            pool = self._subject(turbine, records)
            self._pools[key] = pool, donors, None if _lack(pool) else self._fit(pool, None)
        pool, donors, fitted = self._pools[key]
        pool = replace(pool, turbine=turbine)
        if fitted is not None:
            why = f"{lack}; fitted on the records of {donors} turbines of its type"
            return self._add_fitted(head | {"source": "pooled"}, pool, fitted, why)
        if subject.manufacturer is not None:
            head = head | {"source": "manufacturer", "reason": lack}
            return self.rows.add_table(head, subject, subject.manufacturer)
        head = head | {"source": "provisional"}
        if pool.records.production_h >= _FEWEST_PROVISIONAL_HOURS:
            fitted = self._fit(pool, previous, provisional=True)
            return self._add_fitted(head, pool, fitted, f"{lack}; nothing to borrow")
        if previous is not None:
            head |= {"reason": f"{lack}; the previous reference stands in"}
            return self.rows.add_table(head, subject, previous)
        return None

    def _fit(
        self, subject: Subject, shape: FloatArray | None, *, provisional: bool = False
    ) -> _Fitted:
        turbine, records = subject.turbine, subject.records
        limits = limits_of(turbine.spec, records)
        if shape is None:
            stated = subject.manufacturer
            shape = typical_table(turbine.spec) if stated is None else stated
        wanted = candidates_of(turbine, limits)
        default = candidate_for(DEFAULT_MODEL, {}, limits, screened=True)
        folds = turbine.spec.curve.folds
        trials = [
            run_trial(candidate, records, limits, folds, shape)
            for candidate in ([default] if provisional else wanted)
        ]
        if chosen := choose(trials):
            return _Fitted(trials, chosen, None)
        # Expected power is needed, and the default is the model least able to go astray.
        remark = None
        if (chosen := next((t for t in trials if t.candidate == default), None)) is None:
            trials.append(chosen := run_trial(default, records, limits, folds, shape))
            remark = f"no configured model passed the shape audit, so {DEFAULT_MODEL} stands in"
        if chosen.findings:
            remark = f"serves for want of a better curve, though it {audit_reason(chosen)}"
        return _Fitted(trials, chosen, remark)

    def _add_fitted(
        self, head: Row, subject: Subject, fitted: _Fitted, why: str | None
    ) -> Row | None:
        if fitted.remark:
            self.notes.append(f"Reference curve of {subject.turbine.id}: {fitted.remark}.")
        reason = "; ".join(filter(None, (why, fitted.remark))) or None
        return self.rows.add_trials(
            head | {"reason": reason}, subject, fitted.trials, fitted.chosen
        )


def _lack(subject: Subject) -> str | None:
    spec = subject.turbine.spec
    return shortfall(subject.records, subject.binned, spec.rated_power_kw, spec.curve.min_hours)
