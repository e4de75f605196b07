"""Notes on data that is allowed, but is probably not what the user meant."""
