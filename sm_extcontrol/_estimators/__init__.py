"""From a sample to its estimates. ``fit.py`` is the way in."""
