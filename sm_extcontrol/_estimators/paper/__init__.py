"""The paper's estimator: its components, their minimum-variance mix, and its whole stack."""
