from windledger.schemas.config.monitoring import AlertSettings as AlertSettings  # noqa: F401, RUF100  FORWARD
