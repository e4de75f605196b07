"""From a model's formulas and a table to its matrices and outcomes."""
