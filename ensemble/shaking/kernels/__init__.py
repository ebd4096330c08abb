"""The compiled parts of shaking."""
