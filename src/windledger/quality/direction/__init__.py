"""Direction offsets (northing): steps in a turbine's heading, and their correction."""
