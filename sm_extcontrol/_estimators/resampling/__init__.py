"""Repeat an analysis: on resamples, other assignments, or fewer controls."""
