"""Met masts: sensor checks, and conditions at hub height."""
