"""Data quality: checks of files and sensors, and the operating state of each record."""
