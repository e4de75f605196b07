"""How each kind of file sets a document's text, tables and figures."""
