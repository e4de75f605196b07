"""The summary of several fits."""

from .summaries import summarize_joint as summarize

__all__ = ["summarize"]
