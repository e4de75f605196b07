"""Evaluate a formula's expressions on the user's own rows, before any row is dropped.

Python computes each step of an expression, on copies of the columns. We add two things: what is
unknown stays missing, and text is read as numbers where the formula treats it so. A step is run
again only if it raises, never to choose between answers.
"""
