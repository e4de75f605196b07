"""The paragraphs and tables from which reports of results are put together."""
