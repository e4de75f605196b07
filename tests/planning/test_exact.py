"""Exact planning, against the public fit of every table. The earlier arms are synthetic."""

import re
from functools import cache
from itertools import product

import docx
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import binom, norm

from sm_extcontrol import (
    DataWarning,
    HistoricalControls,
    InferenceWarning,
    SequentialDesign,
    power_grid,
    sample_size,
)
from sm_extcontrol._core.options import Options
from sm_extcontrol._planning.exact.boundaries import Analysed, Boundaries, Decision
from sm_extcontrol._planning.exact.size import Power, first_lasting
from sm_extcontrol._planning.looks import arm_sizes_at, looks
from sm_extcontrol._planning.scenario import Calendar

from ..plain.enumeration import average, centre, every_table, probability

ARMS = pd.DataFrame({"k": [20, 31, 12, 40, 26], "n": [100, 90, 60, 150, 80]})
HISTORY = HistoricalControls(ARMS, events="k", n="n")
BORROW = {"cross_fit": True, "heterogeneity": "estimate"}
LARGER = BORROW | {"alternative": "larger"}


@cache
def pvalues(arms):
    return every_table(HISTORY, arms, **LARGER)[0]


@pytest.mark.filterwarnings("ignore:The true effect is impossible")
@pytest.mark.filterwarnings("ignore:With 12 patients, combined cannot analyse")
@pytest.mark.parametrize(
    ("effect", "value", "options", "treated", "null", "ranges"),
    [
        ("difference", 0.4, LARGER, lambda p: p + 0.4, lambda p: p, [(0, 0.6), (0, 1)]),
        ("log_ratio", np.log(2), BORROW, lambda p: 2 * p, lambda p: p, [(0, 0.5), (0, 1)]),
        (
            "difference",
            0,
            BORROW | {"alternative": "smaller", "null": 0.35},
            lambda p: p,
            lambda p: p + 0.35,
            [(0, 1), (0, 0.65)],
        ),
    ],
    ids=["difference", "two-sided ratio", "margin"],
)
def test_the_rates_are_those_of_every_table(effect, value, options, treated, null, ranges):
    alternative = options.get("alternative")
    p, lower, upper = every_table(HISTORY, (8, 4), alpha=0.2, effect=effect, **options)
    rejects = p <= (0.1 if alternative else 0.2)
    wins = rejects if alternative else rejects & (lower > 0)
    assert 3 < wins.sum() < 40
    scenario = HISTORY.scenario(12, 2 / 3, value, effect=effect)
    given = {"alpha": 0.1 if alternative else 0.2, "methods": "combined"} | options
    grid = power_grid(scenario, drift=[None, 0], **given)
    table, at = grid.summary_frame(), centre(HISTORY)
    for name, event, risk, possible in zip(
        ("power", "type1_error"), (wins, rejects), (treated, null), ranges, strict=True
    ):
        expected = average(HISTORY, lambda c: probability(event, risk(c), c), *possible)  # noqa: B023
        assert_allclose(table[name], [expected, probability(event, risk(at), at)], atol=1e-7)
    assert not table.filter(like="mcse").to_numpy().any()
    if alternative:
        missed = upper < 0 if alternative == "larger" else lower > options["null"]
        assert grid._table["other_tail"][1] == pytest.approx(probability(missed, null(at), at))
    rule, counts = grid.decision_table(), np.arange(9)[:, None]
    least = rule.get("treated_at_least", pd.Series(99)).fillna(99).to_numpy(int)
    most = rule.get("treated_at_most", pd.Series(-1)).fillna(-1).to_numpy(int)
    assert_array_equal((counts >= least) | (counts <= most), rejects)


@pytest.mark.parametrize("spending", ["pocock", None])
def test_looks_against_a_sum_over_every_path(spending):
    design = SequentialDesign([0.5, 1], spending=spending, alpha=0.2, futility=[0.4])
    first, last = pvalues((4, 2)), pvalues((8, 4))
    levels = design._design.levels
    early, futile = first <= levels[0], first > 0.4
    assert futile.any() and early.any() == bool(spending)

    def by_path(treated, control):
        one = np.outer(binom.pmf(range(5), 4, treated), binom.pmf(range(3), 2, control))
        later = np.zeros((5, 3))
        for x, y in product(range(5), range(3)):
            later[x, y] = (one * (last[x : x + 5, y : y + 3] <= levels[1])).sum()
        stops = one[early | futile].sum()
        heeded, overruled = ((one * later)[going].sum() for going in (~early & ~futile, ~early))
        return np.array([one[early].sum(), heeded, overruled, 6 * stops + 12 * (1 - stops)])

    grid = power_grid(HISTORY.scenario(12, 2 / 3, 0.3), design=design, methods="combined", **LARGER)
    row = grid.summary_frame().iloc[0]
    true = average(HISTORY, lambda c: by_path(c + 0.3, c), 0, 0.7)
    null = average(HISTORY, lambda c: by_path(c, c))
    names = ["power", "reject_at_1", "expected_size", "type1_error", "expected_size_null"]
    expected = [true[0] + true[1], true[0], true[3], null[0] + null[2], null[3]]
    assert_allclose(row[names].astype(float), expected, atol=1e-6)
    rule = grid.decision_table().query("look == 1")
    assert_array_equal(rule["futile_at_most"].fillna(-1), futile.sum(axis=0) - 1)


def test_a_look_inside_a_block_has_the_simulations_arm_sizes():
    scenario, rng = HISTORY.scenario(17, 0.6, 0.1)._scenario, np.random.default_rng(0)
    design, sample = SequentialDesign([0.35, 1])._design, scenario.sample(rng)[0]
    drawn = [next(looks(design, sample, Options(), Calendar(), rng)).sample for _ in range(600)]
    shares = pd.Series([(s.n_treated, s.n_trial - s.n_treated) for s in drawn]).value_counts() / 600
    chances = arm_sizes_at(scenario.plan, 6)
    assert len(chances) > 1 and sum(chances.values()) == pytest.approx(1)
    assert shares.to_dict() == pytest.approx(chances, abs=3 * np.sqrt(0.25 / 600))
    assert arm_sizes_at(HISTORY.scenario(48, 2 / 3, 0.1)._scenario.plan, 24) == {(16, 8): 1.0}


@pytest.mark.filterwarnings("ignore::sm_extcontrol.NoBorrowingWarning")
def test_a_table_that_cannot_be_analysed_does_not_reject():
    options = {"effect": "log_odds_ratio", "alternative": "larger"}
    p, at = every_table(HISTORY, (8, 4), **options)[0], centre(HISTORY)
    failed = probability(np.isnan(p), at + 0.4, at)
    with pytest.warns(InferenceWarning, match=f"cannot analyse {failed:.1%} of trials"):
        grid = power_grid(
            HISTORY.scenario(12, 2 / 3, 0.4, 0), methods="combined", alpha=0.2, **options
        )
    assert grid.summary_frame()["power"][0] == pytest.approx(probability(p <= 0.2, at + 0.4, at))
    assert grid.decision_table()["exceptions"][1] == "8"


def wald_ratio(x, y, n=120, m=60):
    """The Wald statistic of a log ratio turns back towards zero as a count nears zero."""
    if not (0 < x < n and 0 < y < m):
        return Analysed(Decision.FAILED, np.nan)
    z = np.log(x / n / (y / m)) / np.sqrt(1 / x - 1 / n + 1 / y - 1 / m)
    p = 2 * norm.sf(abs(z))
    return Analysed(Decision(int(np.sign(z)) * int(p <= 0.001)), p)


def test_boundaries_where_the_pvalue_is_not_monotone():
    analyse = cache(wald_ratio)
    traced = Boundaries(analyse, (120, 60), (Decision.SMALLER, Decision.LARGER), 0, True)
    for control in range(1, 60):
        traced.trace(control)
    assert analyse.cache_info().currsize < 121 * 59 / 2
    whole = np.array([[analyse(x, y).decision for y in range(1, 60)] for x in range(121)])
    assert ((whole[1] == Decision.NEITHER) & (whole[3] == Decision.SMALLER)).any()
    assert_array_equal(traced.decisions[:, 1:60], whole)


@pytest.mark.parametrize("guess", [3, 40, 500])
def test_the_size_is_the_first_from_which_a_sawtooth_stays_above_the_target(guess):
    """The one-sample binomial test of 0.2, when the truth is 0.35."""

    def power_at(n):
        needed = binom.isf(0.025, n, 0.2)
        power, stricter = binom.sf([needed, needed + 1], n, 0.35)
        return Power(power, power >= 0.8, stricter >= 0.8)

    sizes = np.arange(1, 600)
    short = sizes[binom.sf(binom.isf(0.025, sizes, 0.2), sizes, 0.35) < 0.8]
    assert len(short) < short.max()  # some smaller size reaches the target
    assert first_lasting(power_at, 0.8, guess, 1, 600) == short.max() + 1
    assert first_lasting(power_at, 0.8, 3, 1, 30) is None


@pytest.mark.filterwarnings("ignore:The true effect is impossible")
def test_the_protocol_of_an_exact_design_beside_the_robust_prior(tmp_path):
    scenario, methods = HISTORY.scenario(12, 2 / 3, 0.5), ["robust", "combined", "robust_prior"]
    given = {"alpha": 0.1, "methods": methods} | LARGER
    sizes = sample_size(scenario, 0.7, reps=2, rng=1, **given)
    assert not sizes.filter(like="mcse").to_numpy().any()
    n = sizes.n_trial["combined"]
    grid = power_grid(scenario, n_trial=[n - 3, n, n + 3], **given)
    powers = grid.summary_frame().query("method == 'combined'")["power"].to_numpy()
    assert powers[0] < 0.7 <= powers[1:].min()
    assert sizes.power["combined"] == pytest.approx(powers[1])

    document = docx.Document(grid.report(tmp_path / "a.docx", sizes=sizes))
    text = " ".join(paragraph.text for paragraph in document.paragraphs)
    for phrase in ("computed exactly", "posterior probability of the null", "unadjusted", "no cap"):
        assert phrase in text
    assert "Monte Carlo" not in text
    tables = [[[cell.text for cell in row.cells] for row in t.rows] for t in document.tables]
    compared = np.array(next(t for t in tables if t[0][0] == "Design"))[1:, 1:].astype(float)
    expected = sizes[["n_trial", "power", "type1_error"]] * [1, 100, 100]
    assert_allclose(compared[:, [0, 1, 3]], expected, atol=0.05)
    prior = sizes.loc["robust_prior"]
    rejects = every_table(
        HISTORY, (int(prior.n_treated), int(prior.n_control)), methods[2], **LARGER
    )
    errors = [probability(rejects[0] <= 0.1, p, p) for p in np.arange(1, 100) / 100]
    assert compared[2, 4] == pytest.approx(100 * max(errors), abs=0.05)
    with pytest.raises(ValueError, match="no row for 'robust_prior'"):
        grid.report(tmp_path / "a.md", sizes=sizes.drop("robust_prior"))


def test_dropout_is_simulated_and_the_protocol_says_so(tmp_path):
    scenario = HISTORY.scenario(40, 0.5, 0.2, dropout=0.1)
    grid = power_grid(scenario, drift=0, reps=3, rng=0, methods="combined", **LARGER)
    text = grid.report(tmp_path / "a.md", power=None).read_text("utf-8")
    assert "could not be computed exactly, because dropout" in text
    with pytest.raises(ValueError, match="no decision table, because dropout"):
        grid.decision_table()


def test_a_margin_that_is_a_log_ratio_is_queried():
    scenario = HISTORY.scenario(12, 0.5, 0.0)
    with pytest.warns(DataWarning, match="logarithm of 1.5, but .* 40.5 percentage points"):
        power_grid(scenario, null=np.log(1.5), alternative="smaller", **BORROW)


@pytest.mark.filterwarnings("ignore::sm_extcontrol.ExternalControlWarning")
def test_a_protocol_states_its_margin_its_whole_rule_and_small_proportions(tmp_path):
    rare = HistoricalControls({"k": [6, 18, 18, 5], "n": [56, 63, 121, 123]}, events="k", n="n")
    given = {"null": 0.15, "alternative": "smaller", "methods": "combined", **BORROW}
    grid = power_grid(rare.scenario(100, 0.5, 0.0), **given)
    text = grid.report(tmp_path / "a.md", power=None).read_text("utf-8")
    assert "against a margin of 15 percentage points" in text
    rule = text[text.index("| Control responders") : text.index("## Assumptions")]
    ranges = re.findall(r"^\| (\d+)(?: to (\d+))? ", rule, re.MULTILINE)
    listed = [k for low, high in ranges for k in range(int(low), int(high or low) + 1)]
    assert listed == list(range(51))
    lowest = re.search(r"control proportions from ([\d.]+)%", text)[1]
    assert float(lowest) <= 100 * rare.prediction_interval()[0] + 0.5
