from windledger.tasks.curves.reference import reference_curves as reference_curves  # noqa: F401, RUF100  FORWARD
from windledger.tasks.curves.reference import reference_digest as reference_digest  # noqa: F401, RUF100  FORWARD
