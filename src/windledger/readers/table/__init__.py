"""The table reader that all sources share: column names, cells, rows and units."""
