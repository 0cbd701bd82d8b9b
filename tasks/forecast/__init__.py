"""Training, issuing and scoring forecasts."""
