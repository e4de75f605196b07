"""Stack estimating equations, and find their influence functions."""
