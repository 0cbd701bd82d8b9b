from windledger.tasks.report import summary_cards as summarize  # noqa: F401  FORWARD
