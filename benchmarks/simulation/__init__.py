"""A seeded simulator of whole wind plants, in which every lost kWh has a known cause.

It shares no code or threshold with the product. `climate` gives the weather, `turbines` what sound
turbines make of it, `faults` what they lose, and `exports` what their owner gets to see.
"""
