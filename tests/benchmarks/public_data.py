"""Gaps from R's answers on two public trials: ``python -m tests.benchmarks.public_data FOLDER``.

The folder holds ``actg175.csv``, which is ACTG175 of the R package speff2trial, and
``antidepressant.csv``, which is antidepressant_data of rbmi with the columns id, A, week,
baseline and change.
"""

import json
import sys
import warnings
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

from sm_extcontrol import JointResults, NoBorrowingWarning
from sm_extcontrol._core.options import IMPUTATIONS

from ..examples import DATA, model
from ..trials import ENDPOINTS
from .common import show


def gaps(name, cross_fit, table, estimates, std_errs):
    return {
        "Data": name,
        "`cross_fit`": cross_fit,
        "Estimates, in SEs": f"{(np.abs(table['estimate'] - estimates) / std_errs).max():.3f}",
        "Standard errors": f"{np.abs(table['std_err'] / std_errs - 1).max():.1%}",
    }


def correlations(cov):
    return cov / np.sqrt(np.outer(cov.diagonal(), cov.diagonal()))


def antidepressant(data, cross_fit):
    mmrm = ENDPOINTS["antidepressant"]["mmrm"]
    res = model(data, "change ~ baseline", subject="id", visit="week").fit(cross_fit=cross_fit)
    row = gaps("Antidepressant", cross_fit, res.by_visit(), mmrm["difference"], mmrm["se"])
    return row | {"Correlations": ""}


def imputations(data):
    """Week 6 of the antidepressant trial, against conditional means with a jackknife."""
    answers = json.loads((DATA / "estimands.json").read_text())["antidepressant"]
    built, rows = model(data, "change ~ baseline", subject="id", visit="week"), []
    for kind, cross_fit in product(IMPUTATIONS[1:], (False, True)):
        res, theirs = built.fit(imputation=kind, cross_fit=cross_fit), answers[kind]
        estimate, std_err = res.params["combined"], res.bse["combined"]
        anchored = ""
        if "se_information_anchored" in theirs:
            ratio = res.to_dict()["std_err_anchored"] / theirs["se_information_anchored"]
            anchored = f"{ratio - 1:+.1%}"
        rows.append(
            {
                "`imputation`": kind,
                "`cross_fit`": cross_fit,
                "Estimate, in SEs": f"{(estimate - theirs['estimate']) / theirs['se']:+.2f}",
                "Standard error": f"{std_err / theirs['se'] - 1:+.1%}",
                "Information-anchored": anchored,
            }
        )
    return rows


def read(name):
    return pd.read_csv(Path(sys.argv[1], f"{name}.csv")).reset_index().assign(S=1)


def actg175(data, cross_fit):
    robin, formula = ENDPOINTS["actg175"]["four_arms"], "cd420 ~ cd40 + age + wtkg + karnof"
    given = {"treat": "arms", "control": 0, "subject": "index"}
    fits = {k: model(data, formula, treated=k, **given).fit(cross_fit=cross_fit) for k in (1, 2, 3)}
    joint = JointResults(fits)
    row = gaps("ACTG 175", cross_fit, joint.summary_frame(), robin["estimate"][:3], robin["se"][:3])
    ours, theirs = joint.cov_params().to_numpy(), np.array(robin["contrast_covariance"])[:3, :3]
    return row | {"Correlations": f"{np.abs(correlations(ours) - correlations(theirs)).max():.3f}"}


if __name__ == "__main__":
    warnings.simplefilter("ignore", NoBorrowingWarning)
    rows = []
    for check in (antidepressant, actg175):
        data = read(check.__name__)
        rows += [check(data, cross_fit) for cross_fit in (False, True)]
    show("The largest gap from R's answers", rows)
    show("The gaps in each imputation", imputations(read("antidepressant")))
