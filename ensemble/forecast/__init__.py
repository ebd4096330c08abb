"""From simulated catalogs to probabilities."""
