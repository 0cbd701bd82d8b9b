"""Benchmarks of the plant analyses."""
