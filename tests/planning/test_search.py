"""The search for a size, on power curves that are known exactly."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr
from statsmodels.discrete.discrete_model import Probit

from sm_extcontrol import PaperScenario, power_grid, sample_size
from sm_extcontrol._core.errors import Failure
from sm_extcontrol._planning.job import Draw, Result
from sm_extcontrol._planning.search import Blocks, PowerCurve, Search, Size
from sm_extcontrol._planning.trials import Trials

REPS, ROUND = 1600, 100


def plain(n):
    return ndtr(0.3 * np.sqrt(n) - 1.96)


def with_an_allowance(n):
    """The external mean's variance and the bias allowance do not shrink."""
    return ndtr((0.6 - 0.2) / np.sqrt(1 / n + 0.006) - 1.96)


def with_a_cliff(n):
    """Smaller trials cannot be fitted."""
    return plain(n) if n >= 80 else 0.0


def finished(power, seed, guess, target=0.8, most=5000):
    rng, search, draws = np.random.default_rng(seed), Search(target, REPS, guess, 2, most), 0
    while not search.over:
        size, draws = search.proposal(), draws + ROUND
        search.record(size, ROUND, rng.binomial(ROUND, power(size)))
        assert draws < 20 * REPS
    return search, draws


@pytest.mark.qualification
def test_the_curve_is_a_probit_regression():
    sizes, rejections = np.array([70.0, 90, 120]), np.array([2100.0, 2430, 2720])
    curve = PowerCurve.fit(sizes, np.full(3, 3000.0), rejections, 90)
    rejected = (np.arange(3000) < rejections[:, None]).ravel()
    x = np.column_stack([np.ones(9000), np.repeat(np.sqrt(sizes / 90), 3000)])
    reference = Probit(rejected, x).fit(disp=False)
    assert curve.coef == pytest.approx(reference.params, abs=0.002)
    assert curve.cov == pytest.approx(reference.cov_params(), rel=0.005)


@pytest.mark.parametrize(("power", "target"), [(plain, 0.9), (with_an_allowance, 0.8)])
def test_the_size_has_the_power_within_the_stated_error(power, target):
    runs = [finished(power, seed, [10, 70, 900][seed % 3], target) for seed in range(36)]
    exact = next(n for n in range(2, 5000) if power(n) >= target)
    errors = np.array([(s.power - power(s.size)) / s.power_error for s, _ in runs])
    size_errors = np.array([(s.size - exact) / s.curve.size_error(s.size) for s, _ in runs])
    for each in (errors, size_errors):
        assert abs(each.mean()) < 3 / np.sqrt(len(runs))
        assert 0.65 < each.std() < 1.35
    assert all(s.power_error <= np.sqrt(target * (1 - target) / REPS) for s, _ in runs)
    assert np.mean([draws for _, draws in runs]) < 1.5 * REPS


def test_sizes_that_cannot_be_fitted_do_not_mislead_it():
    for seed in range(4):
        assert abs(with_a_cliff(finished(with_a_cliff, seed, 20)[0].size) - 0.8) < 0.035


def test_the_ends_of_the_range():
    search, draws = finished(plain, 0, 20, most=40)
    assert search.out_of_reach and not search.settled
    assert draws < REPS
    search, _ = finished(lambda n: 0.97, 0, 50)
    assert search.settled and search.size == 2


def test_the_largest_size_allowed_can_be_the_answer():
    search = Search(0.8, REPS, 40, 2, 40)
    search.record(40, ROUND, 78)
    assert search.size == 40 and not search.over  # 0.78 is within chance of the target
    search.record(40, 5000, 4020)
    search.record(33, 5000, 3600)
    assert search.size == 40 and search.settled


def test_distant_sizes_are_not_in_the_curve():
    search = Search(0.8, REPS, 10, 2, 5000)
    for _ in range(8):
        search.record(search.size, 1000, round(1000 * plain(search.size)))
    assert search.size == 88  # (1.96 + 0.8416)^2 / 0.3^2 is 87.2
    assert search.curve.sizes.min() > 88 / 1.5


@pytest.mark.parametrize(("allocation", "patients"), [(0.5, 4), (0.75, 8), (0.2, 10), (0.415, 5)])
def test_the_smallest_trial_has_two_patients_in_each_arm(allocation, patients):
    trials = Trials(PaperScenario("A"), None, None, {}, 2, 0, None)
    trials.scenario = trials.scenario.with_plan(allocation=allocation)
    blocks = Blocks.of(trials, 100)
    assert blocks.design(blocks.least).plan.n_trial == patients


def test_a_method_fails_only_if_every_draw_does():
    failure = Failure.of(ValueError("Too few."))
    failed, fitted = Draw.failed(failure, 1), Draw([Result(np.zeros(5))], None, {})
    assert Size(None, True, 0.8, 0.01, 2, [failed, fitted]).failure is None
    assert Size(None, True, 0.8, 0.01, 2, [failed, failed]).failure == failure


def test_another_table_is_not_taken_for_the_sizes(tmp_path):
    grid = power_grid(PaperScenario("A"), reps=2, rng=0)
    for sizes in (pd.DataFrame({"n_trial": [50]}, ["combined"]), 50):
        with pytest.raises(ValueError, match="the table that sample_size returned"):
            grid.report(tmp_path / "a.md", sizes=sizes)


def test_the_errors_of_a_power_and_a_size_are_the_delta_methods():
    cov = np.array([[0.09, -0.07], [-0.07, 0.08]])

    def curve(coef):
        return PowerCurve(40.0, np.array([30, 50]), coef, cov)

    coef, step = np.array([-2.0, 2.9]), 1e-6 * np.eye(2)
    size = curve(coef).size_for(0.8)
    for figure, error in (
        (lambda own: own.power(size), curve(coef).power_error(size)),
        (lambda own: own.size_for(0.8), curve(coef).size_error(size)),
    ):
        gradient = (
            np.array([figure(curve(coef + h)) - figure(curve(coef - h)) for h in step]) / 2e-6
        )
        assert error == pytest.approx(np.sqrt(gradient @ cov @ gradient), rel=1e-5)


def test_a_sizes_error_is_counted_in_patients_and_not_in_blocks(monkeypatch):
    monkeypatch.setattr(PowerCurve, "size_error", lambda curve, size: 7.0)
    scenario = PaperScenario("B", n_trial=60, n_external=0, allocation=2 / 3)
    sizes = sample_size(scenario, reps=8, rng=0, methods="unadjusted")
    assert sizes.n_trial_mcse.item() == 21
