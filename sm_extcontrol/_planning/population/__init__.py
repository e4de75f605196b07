"""The population that the user's external data describes, as a generator of patients."""
