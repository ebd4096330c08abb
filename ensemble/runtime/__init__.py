"""Where work runs: clusters, random streams and progress."""
