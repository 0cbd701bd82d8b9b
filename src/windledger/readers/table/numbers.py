from windledger.readers.table.cells import (
    is_missing,  # noqa: F401  FORWARD
    parse_number,  # noqa: F401  FORWARD
    without_sentinels,  # noqa: F401  FORWARD
)
