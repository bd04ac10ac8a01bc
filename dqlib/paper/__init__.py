"""This paper alone: its data, stand-ins, simulation designs, rival bands and scorecard."""
