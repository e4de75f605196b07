"""Generate the synthetic rare-disease trial and its registry: writes the two bundled CSV files.

Every number is invented. The seed is 0, and no other was tried. In truth the drug adds 25 metres
and 2 points of lung capacity, and registry patients walk 3 metres less than the trial's controls.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

EFFECT, DRIFT, RESIDUAL_SD = 25.0, 3.0, 35.0
SIZES = {"Drug": 40, "Placebo": 20, "registry": 300}


def patients(rng):
    group = np.repeat(list(SIZES), list(SIZES.values()))
    n, outside, treated = len(group), group == "registry", group == "Drug"
    # The registry's patients are a little older and further on.
    age = np.clip(rng.normal(38 + 3 * outside, 11), 18, 75).round()
    severity = rng.normal(0.2 * outside, 1) + 0.02 * (age - 38)

    def measure(mean, sd, loading):
        return mean + sd * (loading * severity + np.sqrt(1 - loading**2) * rng.normal(size=n))

    data = pd.DataFrame(
        {
            "group": group,
            "age": age.astype(int),
            "sex": rng.choice(["F", "M"], n),
            "bmi": measure(25, 3.5, 0.1).round(1),
            "duration": np.exp(measure(2, 0.5, 0.4)).round(1),
            "severe_variant": 1 * (measure(0, 1, 0.3) > 0.4),
            "steroid": 1 * (rng.random(n) < 0.45),
            "walking_aid": 1 * (measure(0, 1, 0.6) > 0.7),
            "walk0": measure(370, 70, -0.6).round().astype(int),
            "fvc0": measure(72, 13, -0.4).round().astype(int),
            "strength": measure(60, 12, -0.5).round().astype(int),
            "stairs": np.exp(measure(1.5, 0.35, 0.5)).round(1),
            "ck": np.exp(measure(6.5, 0.6, 0.1)).round().astype(int),
        }
    )
    course = (
        -20
        - 0.5 * (data.age - 38)
        - 1.2 * (data.bmi - 25)
        - 12 * (np.log(data.duration) - 2)
        - 16 * data.severe_variant
        + 14 * data.steroid
        - 10 * data.walking_aid
        + 0.08 * (data.walk0 - 370)
        + 0.4 * (data.fvc0 - 72)
        + 0.7 * (data.strength - 60)
        - 22 * (np.log(data.stairs) - 1.5)
        - 12 * (np.log(data.ck) - 6.5)
    )
    noise = rng.normal(size=(2, n))
    walk = course + EFFECT * treated - DRIFT * outside + RESIDUAL_SD * noise[0]
    lungs = 0.07 * course + 2 * treated + 4 * (0.4 * noise[0] + 0.9 * noise[1])
    return data.assign(walk_change=walk.round().astype(int), fvc_change=lungs.round(1))


def tables():
    """Give the trial, and the registry with its own names and codes."""
    data = patients(np.random.default_rng(0))
    trial = data[data.group != "registry"].rename(columns={"group": "arm"})
    trial.insert(0, "id", [f"T{k:02}" for k in range(1, len(trial) + 1)])
    registry = data[data.group == "registry"].drop(columns="group").reset_index(drop=True)
    registry.insert(0, "id", [f"R{k:03}" for k in range(1, len(registry) + 1)])
    return trial, registry.assign(
        steroid=2 - registry.steroid,  # 1 is yes, 2 is no
        duration=(12 * registry.duration).round().astype(int),  # in months
    )


if __name__ == "__main__":
    for name, table in zip(("trial", "registry"), tables(), strict=True):
        table.to_csv(Path(sys.argv[1], f"rare_disease_{name}_synthetic.csv"), index=False)
