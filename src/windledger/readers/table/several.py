from windledger.readers.table.reader import read_tables  # noqa: F401  FORWARD
