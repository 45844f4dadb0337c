"""Runs a study: plans the jobs, guards them, and publishes the outcome whole."""
