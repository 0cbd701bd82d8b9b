from windledger.curves.tabulated import TabulatedCurve as ServedCurve  # noqa: F401  FORWARD
