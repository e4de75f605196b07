"""Read each endpoint's columns, and the patients' identifiers."""
