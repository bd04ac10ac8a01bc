"""What is compared: a file for each research design. `base.py` says what a design must give."""
