"""A forecast in formats that other programs read: a file for each, and a line in `registry.py`."""
