"""A budget as the library sees it."""

from collections.abc import Mapping
from dataclasses import dataclass


@dataclass(frozen=True)
class BudgetMonth:
    """One month's budget. The net energy is that at the meter, and the gross before all losses."""

    net_kwh: float
    gross_kwh: float | None = None
    is_dated: bool = False
    """True where it is for one year's month, and so for the turbines in service then."""


@dataclass(frozen=True)
class Budget:
    """The months' budgets, each under `YYYY-MM`, or under 1 to 12 if it serves every year."""

    months: Mapping[str | int, BudgetMonth]

    def of(self, month: str) -> BudgetMonth | None:
        """Return the budget of a `YYYY-MM` month. A dated one comes first."""
        return self.months.get(month) or self.months.get(int(month[5:]))
