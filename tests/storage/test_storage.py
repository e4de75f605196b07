"""Saved results and records, now and from each format version."""

import copy
import json
import pickle
import pickletools
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import Ridge

from sm_extcontrol import (
    DataWarning,
    ExternalControlResults,
    JointResults,
    SequentialDesign,
    _storage,
)
from sm_extcontrol._estimators.analysis import analyse

from ..examples import DATA, model, trial, with_dropout

STORED = DATA / "format_1"
REFITTED = ("effect", "at", "cross_fit", "alternative", "imputation", "max_drift", "heterogeneity")


def everything():
    """The fit behind the stored files. It uses every part of the format."""

    def cube(x):
        return x**3

    data = pd.read_csv(STORED / "synthetic.csv", index_col="patient")
    formula = "Y ~ standardize(x1) + cube(x2) + np.abs(x2) + C(site)"
    built = model(
        data, formula, propensity="~ sex", participation="~ x1", strata="sex", dropout="~ x1"
    )
    return built.fit("log_ratio", prognostic=True), data


def test_a_fresh_process_loads_a_formula_with_a_local_function(tmp_path):
    res, _ = everything()
    res.save(tmp_path / "res.pickle")
    code = (
        "import pickle, sys; res = pickle.load(open(sys.argv[1], 'rb')); print(res.summary());"
        "print(res.compare('pooling').to_json()); print(res.model.fit().params.to_json())"
    )
    done = subprocess.run(
        [sys.executable, "-c", code, tmp_path / "res.pickle"],
        capture_output=True,
        text=True,
        check=True,
    )
    parts = (res.summary(), res.compare("pooling").to_json(), res.model.fit().params.to_json())
    assert done.stdout == "".join(f"{part}\n" for part in parts)


def test_the_file_names_one_function_and_no_class():
    opcodes = pickletools.genops(pickle.dumps(everything()[0], protocol=3))
    assert {arg for op, arg, _ in opcodes if op.name == "GLOBAL"} == {
        "sm_extcontrol._storage restore"
    }


def test_a_lost_function_must_be_defined_again_and_is_checked():
    res, data = everything()
    loaded = pickle.loads(pickle.dumps(res))
    with pytest.raises(ValueError, match="'cube', which could not be saved"):
        loaded.predict(data)
    cube = np.square
    with pytest.raises(ValueError, match="other values"):
        loaded.predict(data)
    cube = lambda x: x * x * x  # noqa: E731, F841
    assert_allclose(loaded.predict(data), res.predict(data))


@pytest.mark.parametrize(
    "term", ["bs(x1, df=4)", "cr(x1, df=3, constraints='center')", "np.exp(x1)"]
)
@pytest.mark.parametrize("remove_data", [False, True])
def test_transforms_survive(term, remove_data, tmp_path):
    data = trial()
    res = model(data, f"Y ~ {term} + C(site, Sum)").fit()
    expected = res.predict(data[:5])
    res.save(tmp_path / "res", remove_data=remove_data)
    assert_allclose(ExternalControlResults.load(tmp_path / "res").predict(data[:5]), expected)


def test_without_data_the_size_does_not_grow_with_the_rows():
    sizes = []
    for n in (200, 5000):
        res = model(with_dropout(trial(n_external=n)), dropout="~ x1").fit(prognostic=Ridge())
        res.remove_data()
        sizes.append(len(pickle.dumps(res)))
    assert sizes[1] < sizes[0] + 20


@pytest.mark.parametrize(
    "index",
    [
        pd.Index([f"p{k}" for k in range(320)], name="id"),
        pd.date_range("2020", periods=320),
        pd.MultiIndex.from_product([["a", "b"], range(160)]),
    ],
)
@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda res: pickle.loads(pickle.dumps(res))])
def test_round_trip(index, duplicate):
    res = model(trial().set_axis(index)).fit(
        cov_type="bootstrap", reps=10, rng=0, prognostic=Ridge()
    )
    res.randomization_test(9, rng=0)
    again = duplicate(res)
    assert again.to_json() == res.to_json()
    assert list(again.predict().index) == list(index)
    assert again.stack.cov.equals(res.stack.cov)
    assert duplicate(res.model).fit().params.equals(res.model.fit().params)


def assert_holds(new, old):
    """Every key of ``old`` is in ``new``, with the same value."""
    if isinstance(old, dict):
        for key, value in old.items():
            if key == "format_version":
                assert new[key] >= value
            elif key in ("ci_lower", "ci_upper"):
                # Limits are computed on reading, and SciPy 1.10's t quantile has 8 digits.
                assert new[key] == pytest.approx(value, abs=1e-8 * old["std_err"])
            else:
                assert_holds(new[key], value)
    elif isinstance(old, list) and old and isinstance(old[0], dict):
        for ours, stored in zip(new, old, strict=True):
            assert_holds(ours, stored)
    else:
        assert new == (pytest.approx(old, rel=1e-9) if isinstance(old, float) else old)


@pytest.mark.parametrize("name", ["results.pickle", "results_without_data.pickle"])
def test_version_1_results_open_whole(name):
    loaded = ExternalControlResults.load(STORED / name)
    assert_holds(loaded.to_dict(), json.loads((STORED / "record.json").read_text()))
    res, data = everything()
    cube = lambda x: x**3  # noqa: E731, F841
    assert_allclose(loaded.predict(data), res.predict(data))
    assert "Randomization test" in str(loaded.summary())
    if name == "results.pickle":
        assert_allclose(loaded.model.fit("log_ratio", prognostic=True).params, loaded.params)
        pd.testing.assert_frame_equal(loaded.balance(), res.balance())


def test_todays_record_has_everything_in_version_1():
    old = json.loads((STORED / "record.json").read_text())
    res, _ = everything()
    res.randomization_test(19, rng=0)
    new = json.loads(res.to_json(), parse_constant=pytest.fail)
    assert new["provenance"].keys() >= old.pop("provenance").keys()
    # NumPy does not promise the same random stream in every version.
    assert new["randomization_test"].keys() >= old.pop("randomization_test").keys()
    assert_holds(new, old)


@pytest.mark.parametrize("name", ["survival", "rate", "visits", "visits_without_data"])
def test_version_2_results_open_whole(name):
    loaded = ExternalControlResults.load(DATA / "format_2" / f"{name}.pickle")
    record = json.loads((DATA / "format_2" / f"{name.partition('_')[0]}.json").read_text())
    assert_holds(loaded.to_dict(), record)
    assert "Answer:" in str(loaded.summary())
    if name.startswith("visits"):
        assert loaded.predict({"x1": 0.0, "site": "west"}).notna().all(axis=None)
    if not name.endswith("data"):
        given = {key: record["options"][key] for key in ("effect", "at", "cross_fit")}
        learner = Ridge() if record["options"]["prognostic"] else False
        assert_allclose(loaded.model.fit(prognostic=learner, **given).params, loaded.params, 1e-6)


def test_todays_joint_record_has_everything_in_version_2():
    old = json.loads((DATA / "format_2" / "joint.json").read_text())
    names = [each["name"] for each in old["analyses"]]
    fits = {
        name: ExternalControlResults.load(DATA / "format_2" / f"{name}.pickle") for name in names
    }
    new = json.loads(JointResults(fits).to_json(adjust="holm"))
    # The variances are stored. The correlation is worked out afresh, from influence functions
    # that have since been corrected for small strata.
    cov = np.array(old.pop("cov"))
    se = np.sqrt(cov.diagonal())
    assert_allclose(np.diagonal(new["cov"]), se**2, rtol=1e-12)
    assert_allclose(new["cov"] / np.outer(se, se), cov / np.outer(se, se), atol=2e-4)
    for ours, stored in zip(new["analyses"], old.pop("analyses"), strict=True):
        assert_holds(ours, stored)
    assert_holds(new, old)


@pytest.mark.filterwarnings("ignore:Discontinuation is marked for whole patients")
@pytest.mark.parametrize(
    "name", ["response", "response_without_data", "incidence", "stratified", "visits"]
)
def test_version_3_results_open_whole(name):
    loaded = ExternalControlResults.load(DATA / "format_3" / f"{name}.pickle")
    record = json.loads((DATA / "format_3" / f"{name.partition('_')[0]}.json").read_text())
    assert_holds(loaded.to_dict(), record)
    assert "Answer:" in str(loaded.summary())
    if not name.endswith("data"):
        given = {key: value for key, value in record["options"].items() if key in REFITTED}
        # A new fit has today's correction for leverage under jump to reference.
        within = 0.05 * loaded.bse["combined"] if name == "visits" else 0
        assert_allclose(loaded.model.fit(**given).params, loaded.params, 1e-6, within)


def test_version_3_joint_results_open_whole():
    loaded = JointResults.load(DATA / "format_3" / "joint.pickle")
    old = json.loads((DATA / "format_3" / "joint.json").read_text())
    new = json.loads(loaded.to_json(adjust="holm"))
    for ours, stored in zip(new["analyses"], old.pop("analyses"), strict=True):
        assert_holds(ours, stored)
    assert_allclose(new["cov"], old.pop("cov"))
    assert_holds(new, old)


def test_a_newer_format_is_refused():
    with pytest.raises(ValueError, match="Upgrade"):
        _storage.restore({"format_version": _storage.FORMAT_VERSION + 1})


def test_the_record_is_strict_json(tmp_path):
    res = model(trial()).fit(cov_type="HC0")
    text = res.to_json(tmp_path / "record.json")
    record = json.loads((tmp_path / "record.json").read_text(), parse_constant=pytest.fail)
    assert record == json.loads(text) == res.to_dict()
    assert record["format_version"] >= 3 and record["df"] is None
    assert record["estimates"]["combined"] == res.summary_frame().loc["combined"].to_dict()


def test_a_stripped_file_notices_another_function_or_dict(tmp_path):
    data, bend, codes = trial(), (lambda x: x**3), {"north": 0, "south": 1, "west": 5}
    res = model(data, "Y ~ bend(x1) + site.map(codes)").fit()
    expected = res.predict(data[:5])
    res.save(tmp_path / "res", remove_data=True)
    loaded = ExternalControlResults.load(tmp_path / "res")
    assert_allclose(loaded.predict(data[:5]), expected)
    assert loaded.predict({"x1": None, "site": "west"}).isna().all(axis=None)
    bend, codes = (lambda x: x**2), codes | {"west": 2}  # noqa: F841
    with pytest.warns(DataWarning, match="'bend', 'codes' is not the one"):
        loaded.predict(data[:5])


def test_load_refuses_another_kind_of_pickle(tmp_path):
    trial().to_pickle(tmp_path / "frame")
    with pytest.raises(ValueError, match="holds a DataFrame"):
        ExternalControlResults.load(tmp_path / "frame")


@pytest.mark.parametrize(
    "name", ["published", "published_without_data", "sources", "skewed", "counts", "off_treatment"]
)
def test_version_4_results_open_whole(name):
    loaded = ExternalControlResults.load(DATA / "format_4" / f"{name}.pickle")
    record = DATA / "format_4" / f"{name.removesuffix('_without_data')}.json"
    record = json.loads(record.read_text())
    assert_holds(loaded.to_dict(), record)
    assert "Answer:" in str(loaded.summary())
    if not name.endswith("data"):
        given = {key: value for key, value in record["options"].items() if key in REFITTED}
        # A new fit allows for an effect that scales a skewed outcome, which only widens limits.
        widening = (loaded.model.fit(**given).conf_int() - loaded.conf_int()) * [-1, 1]
        assert (widening >= -1e-9).all(axis=None)
        assert (widening > 1e-6).any(axis=None) == (name == "skewed")
        # The stored options reproduce the stored limits from the stored data.
        again = analyse(loaded.model._patients.sample, loaded._options).estimates
        assert_allclose(
            [again.test(row).interval(0.05) for row in again.names], loaded.conf_int(), 1e-6
        )


@pytest.mark.filterwarnings("ignore:The null hypothesis was rejected at look 1")
def test_todays_record_of_looks_has_everything_in_version_4():
    fits = [ExternalControlResults.load(DATA / "format_4" / f"look_{k}.pickle") for k in (1, 2)]
    new = json.loads(SequentialDesign([60, 120]).analyse(fits).to_json())
    assert_holds(new, json.loads((DATA / "format_4" / "looks.json").read_text()))


@pytest.mark.parametrize(
    "name",
    [
        "ordinal",
        "hierarchy",
        "imputed",
        "scaled",
        "published",
        "ordinal_without_data",
        "imputed_without_data",
    ],
)
def test_version_5_results_open_whole(name):
    loaded = ExternalControlResults.load(DATA / "format_5" / f"{name}.pickle")
    record = DATA / "format_5" / f"{name.removesuffix('_without_data')}.json"
    assert_holds(loaded.to_dict(), json.loads(record.read_text()))
    assert "Answer:" in str(loaded.summary())
    if not name.endswith("data"):
        again = analyse(loaded.model._patients.sample, loaded._options).estimates
        assert_allclose(
            [again.test(row).interval(0.05) for row in again.names], loaded.conf_int(), 1e-6
        )
