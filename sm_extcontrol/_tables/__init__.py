"""A fit's numbers and diagnostics, as labelled tables."""
