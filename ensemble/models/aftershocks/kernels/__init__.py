"""The model of one aftershock sequence. docs/models/aftershocks.md has its formulas.

Times are days after the mainshock. Places are km east and north of it, in Lambert's equal-area projection.
"""
