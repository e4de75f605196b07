"""Fit one working model, on an orthonormal basis."""
