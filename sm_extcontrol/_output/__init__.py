"""Turn results into text, tables, records and plots."""
