"""Forecast products in service: schedules, known weather, targets and outages."""
