"""Years of service: injected faults, a simulated month, a long ledger and a pruned database."""
