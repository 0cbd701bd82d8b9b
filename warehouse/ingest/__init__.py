"""What ingest stores: the file ledger, copies of files, and staged rows."""
