"""Agreement with the authors' R implementation."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from ...examples import EXPECTED, reference_model

VARIANTS = {
    "difference": {},
    "control_mean": {"effect": "control_mean"},
    "unweighted": {"weighted": False},
    "estimated_propensity": {},
}
CASES = [(name, variant) for name in EXPECTED for variant in VARIANTS if variant in EXPECTED[name]]


def assert_matches(series, expected):
    assert_allclose(series[list(expected)], list(expected.values()), rtol=1e-6)


@pytest.mark.qualification
@pytest.mark.parametrize(("name", "variant"), CASES)
def test_main_estimators(name, variant):
    expected, estimated = EXPECTED[name][variant], variant == "estimated_propensity"
    model = reference_model(
        name, **{"propensity": EXPECTED[name]["participation"]} if estimated else {}
    )
    plain, corrected, default = (
        model.fit(cov_type=kind, **VARIANTS[variant])
        for kind in ("HC0", "fay-graubard", "small-sample")
    )
    for res in (plain, corrected, default):
        assert_matches(res.params, expected["params"])
        assert_allclose(res.lambda_, expected["lambda"], rtol=1e-6)
    assert_matches(plain.bse, expected["bse_HC0"])
    assert_matches(corrected.bse, expected["bse_fay_graubard"])
    (v_g, c), (_, v_h) = corrected.cov_params().to_numpy()[:2, :2]
    least = np.sqrt((v_g * v_h - c**2) / (v_g + v_h - 2 * c))
    assert_allclose(least, expected["fay_graubard_minimum"], rtol=1e-6)
    assert corrected.bse["combined"] >= least


@pytest.mark.qualification
@pytest.mark.parametrize("name", EXPECTED)
@pytest.mark.parametrize("method", ["ipw", "pooling"])
@pytest.mark.parametrize("cov_type", ["HC0", "fay-graubard"])
def test_comparators(name, method, cov_type):
    row = reference_model(name).fit(cov_type=cov_type).compare(method).loc[method]
    expected = EXPECTED[name][method]
    assert_allclose(row["estimate"], expected["estimate"], rtol=1e-6)
    assert_allclose(row["std_err"], expected["se_" + cov_type.replace("-", "_")], rtol=1e-6)
