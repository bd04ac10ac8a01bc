"""Files at the edge: tables in, results and exhibits out."""
