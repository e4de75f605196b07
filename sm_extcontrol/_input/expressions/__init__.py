"""Evaluate a formula's expressions on the user's own rows, before any row is dropped.

An expression gives what it gives under statsmodels, or what was plainly meant, or is refused.
"""
