"""How a cell's distribution is estimated. `base.py` says what a method must give.

A method checks its arguments, sets itself up on a design's cells, and has its own checks and words.
Its arithmetic is in `estimators/`.
"""
