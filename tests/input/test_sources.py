"""External sources and published arms, from the table to the sample and to a saved file."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from sm_extcontrol import DataWarning, ExternalControlModel, HistoricalControls
from sm_extcontrol._core.control_arms import ControlArms
from sm_extcontrol._input.formulas.external_only import read_external
from sm_extcontrol._input.formulas.from_frame import read_frame
from sm_extcontrol._input.formulas.specification import FormulaArguments, specify
from sm_extcontrol._input.subgroups import part_of, split

SIZES = {"Ours": 40, "Zürich": 20, "Basel": 12, "Bern": 8}
ARMS = ControlArms(("A", "B"), "gaussian", *np.array([[0.1, 0.3], [0.01, 0.02], [90, np.nan]]))
DESIGN = {"treat": "A", "propensity": 0.5}
LABELLED = {"source": "study", "trial": "ours", **DESIGN}


def cohort():
    rng, study = np.random.default_rng(0), np.repeat(list(SIZES), list(SIZES.values()))
    data = pd.DataFrame({"study": study, "x": rng.normal(size=80), "y": rng.normal(size=80)})
    data = data.assign(A=1 * (data.index < 20), S=1 * (data.index < 40), id=data.index)
    return data.sample(frac=1, random_state=0)


def read(data, **given):
    return read_frame(specify(FormulaArguments("y ~ x", **given)), data)[:2]


def labels(study):
    """Each patient's source, in the caller's order."""
    names = np.array([*study.sample.source_names, "Ours"])
    return study.unsorted(names[study.sample.sources])


def test_each_analysed_row_keeps_its_source_however_it_is_spelled():
    data = cohort()
    data.loc[[60, 61], "x"] = np.nan
    typed = data.copy()
    typed.loc[[40, 41], "study"] = ["zürich ", "Zu\u0308rich"]
    study, about = read(typed, **LABELLED)
    assert about.sources == {"Basel": 10, "Bern": 8, "Zürich": 20}
    assert_array_equal(labels(study), data.dropna().study)


def test_one_source_has_no_codes_and_keeps_its_hash():
    data = cohort().query("study in ['Ours', 'Bern']")
    named, about = read(data, **LABELLED)
    assert named.sample.sources is None and about.sources == {"Bern": 8}
    for trial in (None, 1):
        flagged, about = read(data, source="S", trial=trial, **DESIGN)
        assert about.sources == {} and flagged.sha256() == named.sha256()


def test_the_hash_sees_sources_and_published_arms():
    data = cohort()
    ways = LABELLED, LABELLED | {"published": ARMS}, {"source": "S", **DESIGN}
    assert len({read(data, **given)[0].sha256() for given in ways}) == 3


def test_long_data_counts_patients():
    data = cohort()
    long = pd.concat([data.assign(week=1), data.assign(week=2, y=data.y + data.x**2)])
    study, about = read(long.reset_index(), subject="id", visit="week", **LABELLED)
    assert about.sources == {"Basel": 12, "Bern": 8, "Zürich": 20}
    assert_array_equal(labels(study), data.sort_values("id").study)


@pytest.mark.parametrize("gone", [["Basel"], ["Basel", "Bern"], ["Basel", "Bern", "Zürich"]])
def test_a_subgroup_keeps_the_sources_that_it_has_and_no_published_arm(gone):
    data = cohort()
    study, about = read(data, published=ARMS, **LABELLED)
    kept = ~data.study.isin(gone).to_numpy()
    part, about = part_of(study, about, split(study, kept[study.order]))
    assert about.sources == {name: n for name, n in SIZES.items() if name not in ["Ours", *gone]}
    assert about.published is None and part.sample.published is None
    assert part.sha256() == read(data[kept], **LABELLED)[0].sha256()


def test_published_arms_need_no_source():
    trial = cohort().query("S == 1")
    study, about = read(trial, published=ARMS, subject="id", **DESIGN)
    assert study.sample.n == study.sample.n_trial == 40
    assert study.sample.published is about.published is ARMS
    for given in ({}, {"published": ARMS, "trial": "ours"}):
        with pytest.raises(ValueError, match="Give `source`"):
            read(trial, **given, **DESIGN)


def test_both_are_saved():
    study, about = read(cohort(), published=ARMS, **LABELLED)
    model = pickle.loads(pickle.dumps(ExternalControlModel._of(study, about, None)))
    assert_array_equal(labels(model._study), labels(study))
    assert model._study.sha256() == study.sha256() and model._description.sources == about.sources
    np.testing.assert_equal(vars(model._description.published), vars(ARMS))


def test_a_registry_for_planning_has_sources_too():
    registry = cohort().query("S == 0")
    registry = registry.assign(study=registry.study.mask(registry.id == 79))
    given = FormulaArguments("y ~ x", source="study", treat=..., propensity=0.5)
    data = read_external(specify(given), registry)
    assert_array_equal(np.array(data.source_names)[data.sources], registry.study.dropna())
    assert "1 rows that lack 'study'" in data.notes[0].text


def test_sources_without_a_trial_get_a_trials_checks_of_their_covariates():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"Y": rng.normal(size=200), "study": np.repeat(list("abcd"), 50)})
    data["site"] = rng.choice(["101", "205", "310"], 200)
    with pytest.warns(DataWarning, match="'site' looks like a code"):
        HistoricalControls.from_formula("Y ~ site", data, source="study")
    data["x"] = 1e200 * rng.normal(size=200)
    with pytest.raises(ValueError, match="'x' is on a scale of"):
        HistoricalControls.from_formula("Y ~ x", data, source="study")
