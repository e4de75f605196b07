"""Borrow the external controls' mean, under an assumption about how far it has drifted."""
