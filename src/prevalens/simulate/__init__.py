"""Populations with a known truth. Nothing here shares code with the case finding or the models."""
