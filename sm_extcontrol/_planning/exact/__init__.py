"""Exact operating characteristics of a trial that is just its two counts of responders."""
