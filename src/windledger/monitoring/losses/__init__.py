"""The account's losses by cause, and the energy in gaps that stands beside them."""
