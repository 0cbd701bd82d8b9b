"""Forwards."""

from windledger.quality.validation import FileProfiler as Profiler  # noqa: F401  FORWARD
from windledger.quality.validation import quarantine_reason as verdict  # noqa: F401  FORWARD
from windledger.quality.validation import validate as validate  # noqa: F401, RUF100  FORWARD
