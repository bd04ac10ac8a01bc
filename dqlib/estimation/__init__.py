"""Sections 4.1-4.2: from a table to bootstrap draws of distribution functions."""
