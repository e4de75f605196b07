"""The numerical layers: arrays in, arrays out, no pandas and no patsy."""
