"""Plots, drawn from tables."""
