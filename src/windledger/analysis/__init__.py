"""Analyses that build on the account: stops, availability and reliability."""
