"""Models of one aftershock sequence: `aftershocks`, with its learned priors, and `reasenberg-jones`."""
