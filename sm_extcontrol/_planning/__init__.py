"""Plan a trial by simulation."""
