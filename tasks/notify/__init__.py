"""Notifications, and the summaries that the Prefect UI shows."""
