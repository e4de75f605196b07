"""Summaries, and the wording and escaping that plots and reports share."""
