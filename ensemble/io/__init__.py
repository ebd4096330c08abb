"""Catalogs in and out: a file for each format, the one table reader, and FDSN services."""
