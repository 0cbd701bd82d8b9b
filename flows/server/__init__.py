"""The Prefect server that a command starts or connects to, and `windledger serve`."""
