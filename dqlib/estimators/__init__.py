"""Weights in, distribution functions out."""
