"""From a table to the sample, its thresholds and its design."""
