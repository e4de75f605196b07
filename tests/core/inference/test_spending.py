"""Spending levels and crossing probabilities, against rpact, quadrature and simulation."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import quad
from scipy.stats import norm

from sm_extcontrol._core.inference.spending import GroupSequentialPlan, conditional_power, crossing
from sm_extcontrol._input.sequential import read_design

RPACT = json.loads((Path(__file__).parents[2] / "data" / "rpact.json").read_text())["designs"]
SPENDING = {"asOF": "obrien_fleming", "asP": "pocock", "asHSD": -4}


def as_in_rpact(case):
    futility = None if case["futility_z"] is None else norm.sf(case["futility_z"])
    return read_design(case["information"], SPENDING[case["spending"]], case["alpha"], futility)


def scores(shares, effect, draws, rng):
    steps = np.diff([0, *shares])
    moves = rng.normal(effect * steps, np.sqrt(steps), (draws, len(steps)))
    return moves.cumsum(1) / np.sqrt(shares)


@pytest.mark.qualification
@pytest.mark.parametrize("case", RPACT)
def test_levels_and_sizes_are_rpacts(case):
    design = as_in_rpact(case)
    assert_allclose(design.levels, case["level"], rtol=0, atol=1e-7)
    assert_allclose(norm.isf(design.levels), case["critical"], rtol=0, atol=1e-6)
    assert_allclose(design.spent(design.information), case["spent"], rtol=0, atol=1e-7)
    sizes = design.inflation(case["power"]), design.expected_size(case["power"])
    assert_allclose(sizes, [case["inflation"], case["expected_size_under_effect"]], atol=1e-6)


@pytest.mark.parametrize("spending", ["obrien_fleming", "pocock", 0.0, 3.0])
@pytest.mark.parametrize("shares", [(0.45, 0.8), (0.6, 1.3), (0.998, 1), (0.05, 0.06), (0.01, 1)])
def test_the_last_look_spends_what_is_left_wherever_it_falls(spending, shares):
    first, last = norm.isf(GroupSequentialPlan((0.5, 1.0), spending).levels_at(shares))
    rho = np.sqrt(shares[0] / shares[1])

    def crosses_only_at_last(z):
        return norm.pdf(z) * norm.cdf((first - rho * z) / np.sqrt(1 - rho**2))

    assert norm.sf(first) + quad(crosses_only_at_last, last, 9)[0] == pytest.approx(0.025, abs=1e-9)


def test_tiny_levels_are_right_to_their_own_digits():
    design = GroupSequentialPlan((0.05, 0.052, 1.0))
    first, second, _ = norm.isf(design.levels)
    spent, rho = design.spent(design.information), np.sqrt(0.05 / 0.052)

    def crosses_only_at_second(z):
        return norm.pdf(z) * norm.cdf((first - rho * z) / np.sqrt(1 - rho**2))

    added = quad(crosses_only_at_second, second, 15, epsabs=0)[0]
    assert_allclose(added, spent[1] - spent[0], rtol=1e-6)
    assert_allclose(GroupSequentialPlan((0.001, 0.002, 1.0)).levels, [0, 0, 0.025], atol=1e-12)


def test_a_gamma_of_zero_spends_evenly():
    assert_allclose(GroupSequentialPlan((0.3, 1.0), 0.0).spent([0.3, 1]), [0.0075, 0.025])


def test_no_later_look_changes_a_level_and_a_safeguard_keeps_its_cap():
    rng = np.random.default_rng(0)
    for spending in ["obrien_fleming", "pocock", -8.0, 2.0] * 5:
        looks = rng.integers(2, 11)
        shares = tuple(np.sort(rng.choice(np.arange(5, 100), looks, replace=False)) / 100)
        design = GroupSequentialPlan(tuple(np.arange(1, looks + 1) / looks), spending)
        levels = design.levels_at(shares)
        assert_array_equal(design.levels_at(shares[:-1]), levels[:-1])
        assert crossing(shares, levels).reject.sum() == pytest.approx(0.025, abs=1e-9)
        assert crossing(shares, 4 * levels).reject.sum() <= 0.1 + 1e-9


def test_the_chances_of_stopping_are_those_of_simulated_trials():
    design = GroupSequentialPlan((0.3, 0.6, 1.0), "pocock", futility=(0.6, 0.2))
    p = norm.sf(scores(design.information, 2.0, 20_000, np.random.default_rng(1)))
    counts = {"reject": np.zeros(3), "futile": np.zeros(3), "not rejected": np.zeros(3)}
    levels = design.levels
    for trial in p:
        for k, share in enumerate(design.information):
            if (decision := design.decision(k, share, levels[k], trial[k])) != "continue":
                counts[decision][k] += 1 / len(p)
                break
    stops = design.stopping(2.0)
    assert_allclose(stops.reject, counts["reject"], atol=0.01)
    assert_allclose(stops.futile, counts["futile"], atol=0.01)
    used = sum(counts.values()) @ design.information
    assert design.expected_share(2.0) == pytest.approx(used, abs=0.01)


def test_conditional_power_averages_to_the_power():
    design, effect = GroupSequentialPlan((0.4, 0.7, 1.0), "pocock"), 2.5
    levels = design.levels

    def later(z):
        chance = conditional_power(0.4, z, effect, (0.7, 1.0), levels[1:])
        return chance * norm.pdf(z - effect * np.sqrt(0.4))

    assert_allclose(
        quad(later, -6, norm.isf(levels[0]))[0], design.stopping(effect).reject[1:].sum()
    )
