"""This paper alone.

Its data: `sources` finds a file or makes a `stand_in`, and `datasets` prepares it by its `schema`.
Its simulations: `simulation` runs the `designs`, with the `rivals`, for the `tables`.
The scoring of a run: the `scorecard` holds its `findings` against the paper's `claims`.
`exhibits` and `figures` serve all three.
"""
