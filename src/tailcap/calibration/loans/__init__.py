"""PDs, asset correlations and transitions from a bank's own history.

`ratings` turns the histories of single obligors into yearly counts. `one_factor` finds the most likely parameters,
`posterior` draws likely ones, `prudent` bounds the PDs of grades with few defaults, and `fit` puts these together.
"""
