"""The features of the self-exciting models: `sequences`, `ruptures`, `incompleteness` and `strain`."""
