"""Compiled numerics that several packages share. A package keeps its own kernels beside their callers."""
