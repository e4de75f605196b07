"""Published control arms, and what metafor and RBesT say of them."""

import json
from dataclasses import replace
from pathlib import Path

import pandas as pd

from sm_extcontrol import HistoricalControls

ANSWERS = json.loads((Path(__file__).parent / "data" / "history.json").read_text())


def spondylitis():
    """ASAS20 responders on placebo in eight trials (Baeten et al. 2013)."""
    return pd.DataFrame(
        {
            "trial": [f"Study {k}" for k in range(1, 9)],
            "responders": [23, 12, 19, 9, 39, 6, 9, 10],
            "patients": [107, 44, 51, 39, 139, 20, 78, 35],
        }
    )


def crohn():
    """Change in CDAI on placebo in six trials, with an assumed SD of 88 (Hueber et al. 2012)."""
    return pd.DataFrame(
        {"change": [-51, -49, -36, -47, -90, -54], "patients": [74, 166, 328, 20, 25, 58]}
    )


def risks(table=None, **more):
    table = spondylitis() if table is None else table
    columns = {"study": "trial", "events": "responders", "n": "patients"}
    return HistoricalControls(table, **columns | more)


def means(table=None, **more):
    columns = {"mean": "change", "sd": 88, "n": "patients"}
    return HistoricalControls(crohn() if table is None else table, **columns | more)


def as_metafor(history):
    """Give a history's figures in the order of metafor's answers.

    metafor averages counts on the link scale, so the prediction here does too.
    """
    arms = history._arms
    on_link_scale = replace(arms, raw_means=None).predict()
    spread = [history.tau, *arms.tau_interval(), arms.q(), arms.q_pvalue()]
    return [*spread, history.tau_upper, on_link_scale.mean, on_link_scale.sd]
