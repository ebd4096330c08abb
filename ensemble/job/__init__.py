"""A job: one catalog, one model, and what to do with them."""
