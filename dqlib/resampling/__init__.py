"""A design in; weights for each draw, and degrees of freedom, out."""
