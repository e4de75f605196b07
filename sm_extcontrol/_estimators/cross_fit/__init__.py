"""The cross-fitted estimator: no patient's outcome helps to make their own prediction.

It follows Wu and Gagnon-Bartsch (2018) and Gagnon-Bartsch et al. (2023).
"""
