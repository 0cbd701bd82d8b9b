"""The Parquet lake: partitions, their metadata and the measurements in them."""
