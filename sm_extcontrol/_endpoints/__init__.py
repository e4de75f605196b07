"""Turn each patient's record into the one number that the estimators analyse."""
