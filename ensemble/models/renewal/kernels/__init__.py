"""The compiled parts of `renewal`."""
