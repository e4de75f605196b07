"""Forest plots: of one fit's methods, or of several fits."""
