"""What every stage shares: the sample, families, effects, options and notes."""
