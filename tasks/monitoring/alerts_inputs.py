"""What the review of one month reads from the lake."""

from datetime import date, timedelta

import numpy as np
import pyarrow as pa

from windledger.arrays import BoolArray, IntArray
from windledger.monitoring.alerts import episodes as spells
from windledger.monitoring.alerts import stop_lengths
from windledger.monitoring.alerts.change_points import LOOKBACK_DAYS
from windledger.monitoring.alerts.shifts import Record
from windledger.monitoring.residuals.evidence import FIELDS, WITNESSES, no_evidence
from windledger.monitoring.residuals.hours import turbine_rows
from windledger.schemas.tables.alerts import EVIDENCE_DAILY, STOPS_DAILY
from windledger.schemas.tables.monitoring import ACCOUNT_DAILY
from windledger.tasks.context import Context
from windledger.tasks.monitoring.baseline_terms import neighbours
from windledger.tasks.periods import reference_periods
from windledger.timegrid import (
    INTERVAL,
    day_end,
    day_start,
    from_day_number,
    local_day,
    month_of,
    months_between,
    to_day_number,
)


class Inputs:
    """A plant's calendar and witnesses, and its daily tables as arrays."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self.turbine_ids = list(context.turbines)
        self.near = neighbours(context)
        self.periods = reference_periods(context)
        spans, zone = context.scada_spans(), context.plant.timezone
        self.first_days = {name: local_day(first, zone) for name, (first, _) in spans.items()}
        self.months: list[str] = []
        self.last_day = self.complete_day = date.min
        if spans:
            latest = max(last for _, last in spans.values())
            # Only `as_of` can tell that time has passed in which no turbine sent anything.
            known = max(latest + INTERVAL, context.as_of or latest)
            self.complete_day = local_day(known, zone) - timedelta(days=1)
            self.last_day = max(local_day(latest, zone), self.complete_day)
            self.months = months_between(min(self.first_days.values()), self.last_day)
        self._evidence: dict[str, pa.Table] = {}

    def record(self, days: range) -> Record:
        """Return the evidence of some days, and of those that they are judged against."""
        calendar = np.arange(days[0] - LOOKBACK_DAYS, days[-1] + 1)
        months = months_between(from_day_number(int(calendar[0])), from_day_number(days[-1]))
        self._evidence = {month: self._month_of_evidence(month) for month in months}
        table = pa.concat_tables(self._evidence.values())
        inside, turbine, day = self._cells(table, calendar)
        cells = (turbine * len(calendar) + day) * WITNESSES + table["witness"].to_numpy()[inside]
        evidence = no_evidence(len(self.turbine_ids), len(calendar))
        for name in FIELDS:
            evidence[name].ravel()[cells] = table[name].to_numpy()[inside]
        rows = {name: row for row, name in enumerate(self.turbine_ids)}
        witnesses = np.full((len(rows), WITNESSES), -1)
        for name, others in self.near.items():
            witnesses[rows[name], 1 : 1 + len(others)] = [rows[other] for other in others]
        return Record(evidence, int(calendar[0]), witnesses, *self._references(calendar))

    def accounts(self, days: range) -> list[spells.Account]:
        """Return the account of each of a month's days that is complete."""
        calendar = np.arange(days[0], days[-1] + 1)
        month, zone = month_of(from_day_number(days[0])), self._context.plant.timezone
        columns = {}
        for source, names in ((ACCOUNT_DAILY, spells.COLUMNS), (STOPS_DAILY, stop_lengths.COLUMNS)):
            table = self._context.lake.read(source, [month], ["turbine_id", "day", *names])
            inside, turbine, day = self._cells(table, calendar)
            for name in names:
                columns[name] = np.zeros((len(days), len(self.turbine_ids)))
                columns[name][day, turbine] = table[name].fill_null(0).to_numpy()[inside]
        # A turbine's first day is owed nothing: its records may begin at any hour.
        firsts = np.array(
            [to_day_number(self.first_days.get(n, date.max)) for n in self.turbine_ids]
        )
        accounts: list[spells.Account] = []
        for index, today in enumerate(map(from_day_number, days)):
            if today <= self.complete_day:
                hours = (day_end(today, zone) - day_start(today, zone)) / timedelta(hours=1)
                due = {"due_hours": np.where(firsts < to_day_number(today), hours, 0.0)}
                accounts.append({name: values[index] for name, values in columns.items()} | due)
        return accounts

    def _month_of_evidence(self, month: str) -> pa.Table:
        if month in self._evidence:
            return self._evidence[month]
        return self._context.lake.read(EVIDENCE_DAILY, [month])

    def _cells(self, table: pa.Table, calendar: IntArray) -> tuple[BoolArray, IntArray, IntArray]:
        turbine = turbine_rows(table["turbine_id"], self.turbine_ids)
        day = table["day"].cast(pa.int32()).to_numpy() - calendar[0]
        inside = (turbine >= 0) & (day >= 0) & (day < len(calendar))
        return inside, turbine[inside], day[inside]

    def _references(self, calendar: IntArray) -> tuple[BoolArray, IntArray]:
        shape = (len(self.turbine_ids), len(calendar))
        watched, restarted = np.zeros(shape, bool), np.full(shape, to_day_number(date.min))
        for row, name in enumerate(self.turbine_ids):
            for period in self.periods.get(name, ()):
                served = calendar >= to_day_number(period.serves_from)
                watched[row, served] = calendar[served] > to_day_number(period.end)
                restarted[row, served] = to_day_number(period.serves_from)
        return watched, restarted
