"""Simulating aftershock cascades, for every model that has them."""
