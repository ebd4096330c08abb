"""The compiled parts of `hierarchical`."""
