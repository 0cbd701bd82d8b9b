from windledger.tasks.forecast.inputs import read_setup as find_setup  # noqa: F401  FORWARD
