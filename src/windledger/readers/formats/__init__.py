"""File formats: archives, text encodings, CSV, Parquet and workbooks."""
