"""Limits and p-values. Whatever shows one asks an ``Inference``."""
