"""`ensemble watch`: keeping a catalog, issuing forecasts on a schedule, and scoring them on a static site."""
