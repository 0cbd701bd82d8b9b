"""Forecast products in service: schedules, point-in-time inputs, training and issuing."""
