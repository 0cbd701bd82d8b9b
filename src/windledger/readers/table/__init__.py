"""The one table reader: column names, cells, numbers and units."""
