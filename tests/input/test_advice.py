"""Whatever option a warning or a refusal recommends, the endpoint at hand accepts it."""

import ast
import re
import warnings

import pytest

from sm_extcontrol import ExternalControlWarning

from .. import trials
from ..examples import model

D = trials.censored().assign(
    id=lambda d: d.index, good=lambda d: 1 * (d.Y > d.Y.median()), other=lambda d: ~d.event * d.sex
)
LONG = trials.long()
# Each endpoint's data, its outcome column, and its arguments.
ENDPOINTS = {
    "continuous": (D, "Y", {"formula": "Y ~ x1"}),
    "binary": (D, "good", {"formula": "good ~ x1", "family": "binomial"}),
    "count": (D, "count", {"formula": "count ~ x1", "family": "poisson"}),
    "rate": (D, "count", {"formula": "count ~ x1", "exposure": "years"}),
    "survival": (D, "time", {"formula": "Surv(time, event) ~ x1"}),
    "competing": (D, "time", {"formula": "Surv(time, event, competing=other) ~ x1"}),
    "visits": (LONG, "Y", {"formula": "Y ~ x1", "subject": "id", "visit": "week"}),
}
# How to follow the advice to use an argument for which a message gives no value.
OF_MODEL = {"dropout": "~ 1", "strata": "site", "trial_terms": "~ x2", "subject": "id"}
OF_FIT = ("effect", "cov_type", "cross_fit", "prognostic", "interval", "imputation")
WITH_HORIZON = re.compile("survival|rmst|incidence")


def mistakes(data, outcome, given):
    """Give ways to go wrong, as data, further arguments of the model, and those of the fit."""
    some, formula = data.id % 9 == 0, given["formula"]
    twice = data.assign(USUBJID=data.id // 2)
    return {
        "missing outcomes": (data.assign(**{outcome: data[outcome].mask(some)}), {}, {}),
        "missing covariates": (data.assign(x1=data.x1.mask(some)), {}, {}),
        "covariate of the trial": (data.assign(x1=data.x1.where(data.S == 1)), {}, {}),
        "repeated rows": (twice, {}, {}),
        "repeated subjects": (twice, {"subject": "USUBJID"}, {}),
        "strata as a term": (data, {"formula": f"{formula} + strata(site)"}, {}),
        "negative binomial": (data, {"family": "negbin"}, {}),
        "another propensity": (data, {"propensity": 0.8}, {}),
        "small trial": (data[(data.S == 0) | (data.id % 6 == 0)], {}, {}),
        "nobody to mark": (data, {"discontinued": "sex"}, {}),
        "odds": (data, {}, {"effect": "log_odds_ratio"}),
        "no strata": (data, {}, {"effect": "stratified_log_hazard_ratio"}),
        "imputation": (data, {}, {"effect": "log_ratio", "imputation": "mmrm"}),
        "bootstrap": (data, {}, {"cross_fit": True, "cov_type": "bootstrap"}),
        "no external rows": (data[data.S == 1], {}, {"prognostic": True}),
    }


def messages(call):
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always")
        try:
            call()
        except (ValueError, NotImplementedError) as error:
            return [str(error)]
    return [str(each.message) for each in seen if issubclass(each.category, ExternalControlWarning)]


def recommended(message):
    """Find the options in a message after its first sentence, which says what is wrong."""
    advice = message.partition(". ")[2]
    options = [(name, OF_MODEL.get(name)) for name in re.findall(r"`(\w+)`", advice)]
    for name, values in re.findall(r"(\w+)=((?:'[\w-]+'|True|False)(?: or '\w+')*)", advice):
        options += [(name, ast.literal_eval(value)) for value in values.split(" or ")]
    if "one of" in advice and message.startswith("effect="):
        options += [("effect", value) for value in re.findall(r"'(\w+)'", advice)]
    if "randomization_test()" in advice:
        options.append(("randomization_test", None))
    return options


def follow(name, value, data, given):
    """Use one option on sound data. Others, such as `subset`, suit every endpoint."""
    if name in (*OF_MODEL, "family"):
        model(data, **given | {name: value}).fit()
    elif name == "visit":
        model(data.assign(week=1) if data is D else data, **given, **visit_keys(given)).fit()
    elif name == "randomization_test":
        model(data, **given).fit().randomization_test(19, rng=0)
    elif name in OF_FIT and value is not None:
        if value == "log_odds_ratio":  # which needs outcomes from 0 to 1
            data = data.assign(Y=D.good, count=D.good)
        at = 5 if WITH_HORIZON.search(str(value)) else None
        model(data, **given, strata="site").fit(**{name: value}, at=at)


def visit_keys(given):
    return {} if "visit" in given else {"subject": "id", "visit": "week"}


def check(said, data, given):
    """Follow all the advice in the messages, and give the names of the options."""
    options = {option: message for message in said for option in recommended(message)}
    for (name, value), message in options.items():
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ExternalControlWarning)
            try:
                follow(name, value, data, given)
            except ValueError as error:
                pytest.fail(f"{message!r} recommends {name}={value!r}, but: {error}")
    return {name for name, _ in options}


@pytest.mark.parametrize("endpoint", ENDPOINTS)
def test_advice_on_building_and_fitting(endpoint):
    data, outcome, given = ENDPOINTS[endpoint]
    said = []
    for wrong, more, options in mistakes(data, outcome, given).values():
        said += messages(lambda w=wrong, m=more, o=options: model(w, **given | m).fit(**o))
    followed = check(said, data, given)
    assert {"strata", "trial_terms", "prognostic"} <= followed
    assert ("dropout" in followed) == (endpoint in ("continuous", "binary", "count"))


@pytest.mark.parametrize("endpoint", ENDPOINTS)
def test_advice_on_what_results_lack(endpoint):
    data, _, given = ENDPOINTS[endpoint]
    res = model(data, **given).fit()
    calls = (res.tipping_point, res.predict, lambda: res.means, res.compatibility_test)
    check([message for call in calls for message in messages(call)], data, given)


def test_bad_advice_is_noticed():
    data, _, given = ENDPOINTS["survival"]
    for advice in ("Model it with `dropout`.", "Use effect='log_hazard_ratio' or 'difference'."):
        with pytest.raises(pytest.fail.Exception, match="recommends"):
            check([f"Something is wrong. {advice}"], data, given)
