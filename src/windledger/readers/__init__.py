"""Readers: one module for each kind of input, over a shared table reader."""
