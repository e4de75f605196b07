"""Tables that help a reader judge the borrowing."""
