"""Bad input gets a ValueError that names the column or argument."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

from sm_extcontrol import ExternalControlModel

from ..examples import model, trial

DATA = trial()


def spoil(column, *values, rows=None):
    data = DATA.astype({column: object})
    rows = data.index[: len(values)] if rows is None else data.query(rows).index
    data.loc[rows, column] = list(values) if len(values) > 1 else values[0]
    return data


FRAMES = {
    "decimal comma": (spoil("x1", "12,5", ".", "<5"), {}, r"'x1'.*'\.', '12,5', '<5'.*C\(x1\)"),
    "text outcome": (spoil("Y", "n.d."), {}, r"'Y'.*'n\.d\.'"),
    "twin levels": (spoil("site", "North "), {"formula": "Y ~ site"}, "'site'.*'North ', 'north'"),
    "twin strata": (spoil("site", "WEST", rows="S == 1 and x1 > 1"), {"strata": "site"}, "'WEST'"),
    "padded codes": (DATA.assign(x1=np.where(DATA.sex, "001", "017")), {}, "'x1'.*'001'"),
    "dates": (DATA.assign(x1=pd.date_range("2020", periods=320)), {}, "'x1' holds dates.*2020"),
    "dates as text": (DATA.assign(x1="2020-01-31"), {}, "'x1' holds dates"),
    "durations": (DATA.assign(x1=pd.to_timedelta(DATA.sex, "D")), {}, "'x1' holds dates"),
    "infinite covariate": (spoil("x1", -np.inf), {}, r"'x1' has infinite values \(-inf\)"),
    "infinite outcome": (spoil("Y", np.inf), {}, "'Y' has infinite"),
    "bad transform": (DATA, {"formula": "Y ~ np.log(x1)"}, r"np\.log\(x1\)' is nan"),
    "bad outcome transform": (DATA, {"formula": "np.log(x1) ~ x2"}, r"np\.log\(x1\)' is nan"),
    "source 1/2": (DATA.assign(S=DATA.S + 1), {}, "'S'.*1, 2.*trial="),
    "text arms": (DATA.assign(A=np.where(DATA.A, "T", "P")), {}, "'A'.*'P', 'T'.*treated="),
    "unknown label": (DATA, {"trial": "C9633"}, "trial='C9633' matches no row: 'S'.*0, 1"),
    "same labels": (DATA, {"treated": 1, "control": 1}, "both 1"),
    "treatment in formula": (DATA, {"formula": "Y ~ C(A) * x1"}, "'A', which is the `treat`"),
    "source in formula": (DATA, {"participation": "~ S"}, "`participation` uses 'S'"),
    "outcome as covariate": (DATA, {"formula": "Y ~ np.exp(Y)"}, r"outcome \('Y'\) is also"),
    "outcome in dropout": (DATA, {"dropout": "~ Y"}, r"outcome \('Y'\) is also"),
    "treatment renamed": (DATA.assign(x1=DATA.A), {}, "'x1' is the treatment"),
    "empty arm": (DATA[DATA.A == 0], {}, "treated arm is empty"),
    "no rows": (DATA[:0], {}, "no trial"),
    "not binary": (DATA, {"family": "binomial"}, "'Y' must be 0 or 1"),
    "negative count": (spoil("Y", -2.0), {"family": "poisson"}, "'Y' must be zero or more.*-2"),
    "propensity of 1": (DATA, {"propensity": 1}, "`propensity`.*between 0 and 1"),
    "no propensity": (DATA, {"propensity": None}, "Give `propensity`"),
    "propensity column": (spoil("e", 0.0, 1.5), {"propensity": "e"}, "'e'.*between 0 and 1"),
    "trial-only propensity": (spoil("e", None, rows="S == 0"), {"propensity": "e"}, "'e'.*200 ext"),
    "short propensity": (DATA, {"propensity": [0.5] * 120}, "120 values for 320 rows"),
    "trial-only covariate": (spoil("x2", None, rows="S == 0"), {}, "'x2' is missing on all 200"),
    "no external treatment": (spoil("A", None, rows="S == 0"), {}, "'A' is missing on the ext"),
    "misspelt column": (DATA, {"formula": "Y ~ sexx"}, "'sexx'.*Did you mean 'sex'"),
    "misspelt source": (DATA, {"source": "s"}, "`source` names 's'"),
    "repeated column": (pd.concat([DATA, DATA.x1], axis=1), {}, "several columns named 'x1'"),
    "R's power": (DATA, {"formula": "Y ~ I(x1^2)"}, r"\*\*"),
    "R's log": (DATA, {"formula": "Y ~ log(e)"}, r"np\.log"),
    "unparsable": (DATA, {"formula": "Y ~ x1 +"}, "`formula` cannot be parsed"),
    "one-sided": (DATA, {"formula": "~ x1"}, "`formula` must be a formula like"),
    "unknown argument": (DATA, {"stratum": "site"}, "'stratum'.*Did you mean 'strata'"),
    "unknown family": (DATA, {"family": "gamma"}, "`family` must be one of"),
    "other link": (DATA, {"family": sm.families.Gaussian(sm.families.links.Log())}, "link"),
    "unknown policy": (DATA, {"missing": "guess"}, "`missing`"),
    "not a table": ([1, 2], {}, "`data` must be"),
}


@pytest.mark.parametrize("case", FRAMES)
def test_frames(case):
    data, given, message = FRAMES[case]
    with pytest.raises(ValueError, match=message):
        model(data, **given)


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (DATA, {"effect": "ratio"}, "`effect`.*'log_ratio'"),
        (DATA, {"cov_type": "HC3"}, "`cov_type`"),
        (DATA, {"weighted": "no"}, "`weighted`"),
        (DATA, {"prognostic": "forest"}, "`prognostic`"),
        (DATA, {"maxiter": 5}, "Unknown argument 'maxiter'"),
        (DATA, {"reps": 100}, "only with cov_type='bootstrap'"),
        (DATA, {"cov_type": "bootstrap", "reps": 1}, "`reps`"),
        (DATA, {"effect": "log_odds_ratio"}, "between 0 and 1"),
        (DATA.assign(Y=DATA.Y - 6), {"effect": "log_ratio"}, "positive.*mean is -"),
        (DATA.assign(Y=DATA.A * DATA.Y), {"effect": "log_ratio"}, "control mean is 0"),
        (DATA.assign(Y=1.0), {}, "does not vary"),
        (DATA.assign(Y=2 * DATA.x1), {}, "predict the outcome exactly"),
    ],
)
def test_fits(data, options, message):
    with pytest.raises(ValueError, match=message):
        model(data).fit(**options)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"source": "S"}, "`source` must be an array"),
        ({"treat": DATA.A[:10]}, "`treat` has 10 rows"),
        ({"treat": DATA.A[::-1]}, "different index"),
        ({"exog": DATA[["x1", "site"]]}, "'site' must be numeric"),
        ({"exog": np.where(DATA[["x1"]] > 2, np.inf, 1.5)}, "'x1'.*infinite"),
        ({"endog": DATA.Y.mask(DATA.x1 > 2)}, "missing in 'Y'"),
        ({"propensity": "~ x1"}, "use from_formula"),
        ({"hasconst": True}, "Unknown argument 'hasconst'"),
    ],
)
def test_arrays(changes, message):
    given = {"endog": DATA.Y, "exog": DATA[["e", "x1"]], "source": DATA.S, "treat": DATA.A}
    with pytest.raises(ValueError, match=message):
        ExternalControlModel(**given | {"propensity": 0.5} | changes)


def test_a_huge_design_is_refused_before_it_is_allocated():
    data = trial(n_external=20_000).assign(id=lambda d: d.index)
    tracemalloc.start()
    with pytest.raises(ValueError, match=r"limit is 1000.*'C\(id\)'"):
        model(data, "Y ~ x1 + C(id):site")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 50e6  # the matrix would take 10 GB
