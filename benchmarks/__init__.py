"""Measurements of speed, memory and coverage. The results stand in docs/."""
