"""The regression methods that the forecasters are built from."""
