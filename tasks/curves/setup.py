from windledger.tasks.curves.config import check_curves as check_curves  # noqa: F401, RUF100  FORWARD
