"""Reports: one description of the content, and a template for each format."""
