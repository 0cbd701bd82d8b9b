"""Runs from the input files of CEPEL's VENTOS program."""
