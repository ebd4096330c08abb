"""The stages of a run, in order. They hold no mathematics."""
