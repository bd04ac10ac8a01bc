"""The simulation studies behind the manual's claims. `python -m studies` reruns and stores them."""
