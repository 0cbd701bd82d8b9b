"""Reference power curves, and their monthly refits."""
