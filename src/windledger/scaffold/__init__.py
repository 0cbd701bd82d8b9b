"""What `windledger init` needs to draft a config from sample files."""
