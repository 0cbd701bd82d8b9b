"""Forecast verification: scores, backtests and decay of skill."""
