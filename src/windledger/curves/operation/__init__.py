"""The rules by which a plant's curves are fitted, accepted and replaced."""
