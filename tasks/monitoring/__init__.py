"""Baselines, daily residuals against them, and alerts."""
