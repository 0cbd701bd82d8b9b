"""Forwards."""

from windledger.tasks.ingest.read import ingested_period as period_of  # noqa: F401  FORWARD
