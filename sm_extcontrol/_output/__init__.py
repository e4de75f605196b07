"""What readers see: summaries, plots, reports and the record."""
