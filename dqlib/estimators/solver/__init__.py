"""One regression: its coordinates, its likelihood, an exact solver and a fast one."""
