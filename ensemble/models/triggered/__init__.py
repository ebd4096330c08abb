"""What etas and marked share: a background term plus an aftershock term over one table of sources.

`model` is the sum of the two, `feature` says how a feature changes it, and `features` holds those that exist.
"""
