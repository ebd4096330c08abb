"""Bayesian earthquake forecasts."""
