"""Sampling, optimisation and diagnostics. Nothing here knows any epidemiology."""
