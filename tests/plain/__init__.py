"""Slow, plain implementations of the methods in the manual. They import nothing of the package."""
