"""windledger: an account of a wind plant's energy.

The supported Python interface is `windledger.curves` and `windledger.forecast`. Every other module
serves the command line and may change.
"""

import os

__version__ = "0.2.0"

# Prefect and Great Expectations start their analytics on import. A user's own setting wins.
for _name, _value in {
    "DO_NOT_TRACK": "1",
    "GX_ANALYTICS_ENABLED": "false",
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
    "PREFECT_TELEMETRY_ENABLE_RESOURCE_METRICS": "false",
}.items():
    os.environ.setdefault(_name, _value)
