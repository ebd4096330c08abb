"""The hierarchical Bayesian space-time model on a grid (Holden, Natvig, Sannan and Bungum, 2000)."""

from ensemble.models.hierarchical.options import HierarchicalOptions

__all__ = ["HierarchicalOptions"]
