"""From measurements to each record's operating state and the energy account."""
