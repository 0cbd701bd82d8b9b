"""Change-point detection and episodes: what raises and clears an alert."""
