"""Catalogs: reading them, regions, magnitudes, and the selection that a model is fitted to."""
