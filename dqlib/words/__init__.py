"""Numbers and names as a person would say them. Designs, methods and reports all use these."""
