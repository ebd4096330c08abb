"""A forecast in formats that other programs read. Each writer takes the forecast, a path and a horizon or None."""
