"""Shifts of the missing outcomes, against data in which they were really shifted."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from ..examples import model, trial, with_dropout
from ..trials import long


def fits(**options):
    yield model(long(), subject="id", visit="week").fit(**options)
    yield model(with_dropout(trial()), dropout="~ x1").fit(**options)


@pytest.mark.parametrize("options", [{}, {"cross_fit": True, "effect": "log_ratio"}])
def test_no_shift_is_the_fit_and_the_tipping_point_has_p_at_the_level(options):
    for res in fits(alternative="larger", **options):
        tipping = res.tipping_point()
        table = tipping.summary_frame().set_index(["shift_treated", "shift_control"])
        assert_allclose(table.loc[0, 0][:5].astype(float), res.summary_frame().loc["combined"])
        assert table.rejects.any() and not table.rejects.all()
        treated, control = tipping.shift
        for pair in ((treated, 0), (0, control)):
            assert_allclose(res.tipping_point(*pair).summary_frame().pvalue, 0.025, rtol=1e-6)


def test_it_agrees_with_complete_data_in_which_the_lost_outcomes_are_shifted():
    full = trial(n_trial=6000)
    lost = with_dropout(full)
    row = model(lost, dropout="~ x1").fit().tipping_point(-4, 3).summary_frame().iloc[0]
    shifted = full.assign(Y=full.Y + lost.Y.isna() * np.where(full.A == 1, -4, 3))
    truth = model(shifted).fit()
    assert abs(row.estimate - truth.params["combined"]) < row.std_err
    assert_allclose(row.std_err, truth.bse["combined"], rtol=0.1)


def test_a_risk_stays_between_zero_and_one():
    res = model(with_dropout(trial("binomial")), family="binomial", dropout="~ x1").fit()
    assert res.tipping_point().summary_frame().shift_treated.abs().max() < 1
    with pytest.raises(ValueError, match="`treated` must be from"):
        res.tipping_point(treated=[0, 1])


def test_the_plot_shows_every_p_value():
    tipping = next(fits()).tipping_point([-2, 0, 2], [0, 1])
    shown = [text.get_text() for text in tipping.plot().axes[0].texts]
    table = tipping.summary_frame().sort_values(["shift_control", "shift_treated"])
    assert_allclose([float(text.lstrip("<")) for text in shown], table.pvalue, atol=1e-3)
    assert f"{tipping.shift['treated']:+.3g}" in str(tipping)


def test_a_huge_grid_is_refused_before_it_is_listed():
    res = next(fits())
    assert len(res.tipping_point(range(250), 0).summary_frame()) == 250
    with pytest.raises(ValueError, match="`control` has more than 250 values"):
        res.tipping_point(0, range(10**12))


def test_a_huge_grid_of_bounds_is_refused():
    res = model(trial()).fit(cross_fit=True)
    with pytest.raises(ValueError, match="`bounds` has more than 200,000 values"):
        res.drift_sensitivity(np.linspace(0, 1, 1_000_000))
