"""The operating state of each 10-minute record."""
