"""One regression, fitted on the sample and refitted for blocks of draws.

`coordinates` turns a design into a `basis`, and `links` has the likelihoods. `newton` fits the
sample. `refit` fits the draws: by L-BFGS on a `likelihood`, or by Newton's method again.
"""
