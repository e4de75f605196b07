"""Other estimators of the same effect, to put beside ours."""
