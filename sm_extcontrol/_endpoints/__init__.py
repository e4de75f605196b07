"""Turn each patient's record into the pseudo-outcome that the estimators analyse."""
