"""Each interim look must have the earlier patients, and the same external evidence."""

import pickle

import numpy as np
import pandas as pd
import pytest

from sm_extcontrol import HistoricalControls, InferenceWarning, SequentialDesign

from ..examples import model, trial
from .test_sequential import LARGER, first

DATA = trial().assign(id=np.arange(320))
EARLY = first(DATA, 40)
NEW = DATA[(DATA.S == 0) | ~DATA.id.isin(EARLY.id)]
OPTIONS = LARGER | {"null": 3.0}
ARMS = pd.DataFrame({"mean": [5.2, 5.6, 5.4, 5.9], "sd": 2.0, "n": [100, 50, 80, 60]})


def analyse(*fits):
    sizes = [fit._fit.counts["treated"] + fit._fit.counts["control"] for fit in fits]
    return SequentialDesign(sizes).analyse(list(fits))


def test_a_look_of_the_new_patients_alone_is_refused_by_subject_and_queried_without():
    with pytest.raises(ValueError, match="40 randomized patients at look 1, look 2 lacks 40"):
        analyse(*(model(data, subject="id").fit(**OPTIONS) for data in (EARLY, NEW)))
    with pytest.warns(InferenceWarning, match="40 have values that no patient .* so far"):
        analyse(*(model(data, "Y ~ 1").fit(**OPTIONS) for data in (EARLY, NEW)))


def test_a_patient_who_leaves_or_changes_arm_is_counted():
    gone, moved = EARLY.id[EARLY.S == 1].iloc[:2]
    later = DATA[DATA.id != gone].assign(A=lambda d: d.A.where(d.id != moved, 1 - d.A))
    with pytest.warns(InferenceWarning, match="look 2 lacks 2"):
        analyse(*(model(data, subject="id").fit(**OPTIONS) for data in (EARLY, later)))


def test_reordered_or_corrected_data_is_quiet():
    later = DATA[::-1].assign(Y=lambda d: d.Y + (d.S == 1) * (d.id % 10 == 0))
    for given in ({}, {"subject": "id"}):
        analyse(*(model(data, **given).fit(**OPTIONS, max_drift=0.2) for data in (EARLY, later)))


def test_without_the_data_an_arms_events_must_not_fall():
    def stripped(n, events):
        data = pd.DataFrame({"S": 1, "A": np.arange(n) % 2, "Y": 1 * (np.arange(n) < events)})
        built = model(data, "Y ~ 1", family="binomial")
        fit = pickle.loads(pickle.dumps(built.fit(**LARGER)))
        fit.remove_data()
        return fit

    with pytest.warns(Warning) as caught:
        analyse(stripped(40, 20), stripped(80, 16))
    assert "number of events falls from 10 at look 1 to 8" in str(caught[-1].message)


def test_published_arms_are_compared_in_any_order():
    def fit(data, arms):
        history = HistoricalControls(arms, mean="mean", sd="sd", n="n")
        return model(data[data.S == 1], published=history).fit(**OPTIONS, heterogeneity="estimate")

    analyse(fit(EARLY, ARMS), fit(DATA, ARMS[::-1]))
    with pytest.warns(InferenceWarning, match="differ in the external controls"):
        analyse(fit(EARLY, ARMS), fit(DATA, ARMS.assign(n=1000)))


def test_sources_are_compared_by_their_patients_and_not_their_names():
    place = (DATA.S == 0).cumsum() - 1

    def fit(data, codes, name="Registry"):
        labelled = data.assign(S=(name + codes.astype(str)).where(DATA.S == 0, "Trial"))
        return model(labelled, trial="Trial").fit(**OPTIONS, heterogeneity=0.1)

    early = fit(EARLY, place % 4)
    analyse(early, fit(DATA[::-1], 3 - place % 4, "Site"))
    revised = DATA.assign(Y=DATA.Y + 0.1 * (DATA.S == 0))
    for changed in (fit(DATA, place // 50), fit(revised, place % 4)):
        with pytest.warns(InferenceWarning, match="differ in the external controls"):
            analyse(early, changed)
