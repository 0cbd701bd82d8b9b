"""The steps that analyse a plant's account."""
