"""The estimators that rest on randomization alone, and their combination."""
