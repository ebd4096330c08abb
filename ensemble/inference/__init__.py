"""Priors, maximum likelihood, MCMC and diagnostics, for any model that meets `density.Likelihood`."""
