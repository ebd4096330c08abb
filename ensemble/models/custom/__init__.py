"""Models from outside the package: the public base, its adapter to the stages, and its check."""
