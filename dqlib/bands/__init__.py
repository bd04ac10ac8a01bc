"""Sections 2-3 and Appendices A-B: arrays in, bands out. Knows no model and no file."""
