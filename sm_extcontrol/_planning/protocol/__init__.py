"""The report of a grid of designs, worded for a trial protocol."""
