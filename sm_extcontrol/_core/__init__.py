"""What every stage shares: the sample, options and notes, and the numerical tools."""
