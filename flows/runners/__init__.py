"""Where a step's jobs run: in threads or processes, as Prefect tasks, or on Dask."""
