from windledger.readers.time.timestamps import (
    parse_clock,  # noqa: F401  FORWARD
    parse_serial,  # noqa: F401  FORWARD
)
from windledger.readers.time.timestamps import parse_date as date_readings  # noqa: F401  FORWARD
from windledger.readers.time.timestamps import split_timestamp as split_stamp  # noqa: F401  FORWARD
