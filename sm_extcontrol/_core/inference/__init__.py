"""Confidence limits and p-values. Every output gets them from an ``Inference``."""
