"""A finished fit, and what is asked of it: subgroups, tipping points, balance, joint tests."""
