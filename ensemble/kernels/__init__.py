"""Numba kernels: arrays and a Generator in, arrays out. Times are days, distances km, angles degrees."""
