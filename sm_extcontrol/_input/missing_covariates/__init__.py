"""Imputation of baseline covariates, for ``missing="impute"``. It sees no outcome and no arm."""
