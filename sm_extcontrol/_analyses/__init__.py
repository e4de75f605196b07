"""A finished fit, and further analyses of it: subgroups, tipping points, balance, joint tests."""
