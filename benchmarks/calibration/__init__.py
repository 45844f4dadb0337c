"""Simulation-based calibration of the Bayesian models (Talts et al. 2018)."""
