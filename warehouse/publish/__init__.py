"""From snapshots of the lake to the published DuckDB and Parquet tables."""
