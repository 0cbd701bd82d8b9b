"""Fetch the data of sources that are not local files: buckets, SFTP servers and databases."""
