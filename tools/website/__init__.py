"""Build the manual as a site that needs no network: `python -m tools.website [--out DIR]`."""
