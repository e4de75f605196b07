"""Generate the synthetic schizophrenia data: prints the bundled CSV.

The group sizes, means, SDs and counts are those of the baseline table in Karlsson et al.
(arXiv:2406.17971). The dependence between the columns is invented.
"""

import numpy as np
import pandas as pd

# (S, A): size, week-6 PANSS, age, baseline PANSS, women, white patients
TABLE = {
    (1, 1): (97, (77.75, 20.34), (41.94, 10.49), (92.64, 11.76), 31, 44),
    (1, 0): (91, (85.92, 23.12), (42.67, 10.85), (93.09, 11.53), 21, 44),
    (0, 0): (111, (90.67, 24.95), (37.61, 10.92), (94.05, 12.65), 35, 56),
}


def standardized(x):
    return (x - x.mean()) / x.std(ddof=1)


def generate():
    rng = np.random.default_rng(0)
    groups = []
    for (s, a), (n, y, age, panss0, women, white) in TABLE.items():
        # Bounded draws keep ages adult and scores on the PANSS scale.
        z_age, z_panss0, noise = (standardized(rng.beta(k, k, n)) for k in (1.2, 2.5, 4))
        sex, race = (rng.permutation(np.arange(n) < k).astype(int) for k in (women, white))
        z_y = standardized(0.5 * z_panss0 - 0.1 * z_age - 0.1 * sex + 0.85 * noise)
        columns = {
            "Y": y[0] + y[1] * z_y,
            "age": age[0] + age[1] * z_age,
            "sex": sex,
            "race": race,
            "panss0": panss0[0] + panss0[1] * z_panss0,
        }
        groups.append(pd.DataFrame(columns).assign(S=s, A=a))
    return pd.concat(groups, ignore_index=True).round().astype(int)


if __name__ == "__main__":
    print(generate().to_csv(index=False), end="")
