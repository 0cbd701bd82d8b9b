from windledger.report.cards import escaped as escaped  # noqa: F401, RUF100  FORWARD
