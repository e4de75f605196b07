"""Ordinal outcomes and hierarchies, against other software and against one pair at a time."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit

from sm_extcontrol import (
    ExternalControlModel,
    JointResults,
    SeparationWarning,
    SequentialDesign,
)
from sm_extcontrol._endpoints.ranked import pairs

from ..examples import DATA, assert_same, model
from ..plain import pairs as plain
from ..trials import colon_hierarchy, ranked, streptomycin

RANKS = json.loads((DATA / "ranks.json").read_text())
EFFECTS = ("log_win_odds", "log_win_ratio", "net_benefit")
TIERS = "Ranked(Surv(os, died), Surv(rfs, relapsed), walk)"
KINDS = {"ordinal": "level", "hierarchy": TIERS}
alone = pytest.mark.filterwarnings("ignore::sm_extcontrol.NoBorrowingWarning")


def ordinal(data, formula="level ~ x1 + x2", **given):
    return model(data, formula, family="ordinal", **given)


def records(data, left):
    """Each patient's tiers, as the plain comparison takes them."""
    tiers = {
        "level": lambda p: [p.level],
        TIERS: lambda p: [(p.os, p.died), (p.rfs, p.relapsed), p.walk],
        "Ranked(Surv(os, died))": lambda p: [(p.os, p.died)],
        "Ranked(walk, level)": lambda p: [p.walk, p.level],
    }[left]
    return list(map(tiers, data.itertuples()))


def plain_results(data, left):
    arms = (data[(data.S == 1) & (data.A == a)] for a in (1, 0))
    return plain.results(*(records(arm, left) for arm in arms))


@alone
@pytest.mark.qualification
def test_the_win_odds_is_hces():
    data = streptomycin()
    for terms, name in (("1", "unadjusted"), ("condition", "adjusted")):
        theirs = RANKS["hce"][name]
        res = ordinal(data, f"rad_num ~ {terms}", propensity=55 / 107).fit()
        probability = expit(res.params["combined"])
        std_err = res.bse["combined"] * probability * (1 - probability)
        tolerance = 1e-6 if name == "unadjusted" else theirs["its_std_err"] / 4
        assert probability == pytest.approx(theirs["win_probability"], abs=tolerance)
        assert std_err == pytest.approx(theirs["its_std_err"], rel=0.03 if terms == "1" else 0.1)
        if name == "unadjusted":
            assert np.exp(res.params["combined"]) == pytest.approx(theirs["win_odds"], abs=1e-6)
            wald = res.model.fit(cov_type="HC0", interval="wald").conf_int().loc["combined"]
            assert_allclose(np.exp(wald), theirs["interval_95"], rtol=1e-6)


@alone
@pytest.mark.qualification
def test_the_win_ratio_is_wrs():
    theirs, formula = RANKS["WR"], "Ranked(Surv(time, status), Surv(rfs, recurred)) ~ 1"
    res = model(colon_hierarchy(), formula, propensity=304 / 619).fit("log_win_ratio")
    assert res.params["combined"] == pytest.approx(theirs["log_win_ratio"], abs=1e-6)
    assert res.bse["combined"] == pytest.approx(theirs["its_std_err"], rel=0.03)
    by_tier = [theirs["pairs_by_tier"][tier] for tier in ("death", "recurrence")]
    assert res.wins[["wins", "losses"]].to_numpy().tolist() == by_tier
    assert res.wins.ties.tolist() == (304 * 315 - np.cumsum(np.sum(by_tier, axis=1))).tolist()


@alone
@pytest.mark.qualification
def test_the_wald_test_of_a_net_benefit_is_brunner_and_munzels():
    data = ranked(n_external=0)
    res = ordinal(data, "level ~ 1").fit("net_benefit", interval="wald")
    theirs = stats.brunnermunzel(*(data.level[data.A == a] for a in (0, 1)))
    assert res.pvalues["combined"] == pytest.approx(theirs.pvalue)


@alone
@pytest.mark.filterwarnings("ignore:'walk' is missing")
@pytest.mark.parametrize("left", ["level", TIERS, "Ranked(Surv(os, died))", "Ranked(walk, level)"])
def test_estimates_errors_and_counts_are_the_plain_ones(left, monkeypatch):
    monkeypatch.setattr(pairs, "_PAIRS_AT_ONCE", 100)  # several blocks
    data = ranked(n_trial=50, n_external=0).iloc[:45]
    result, tier = plain_results(data, left)
    ours = ordinal(data, f"{left} ~ 1", propensity=data.A.mean())
    for effect in EFFECTS:
        res = ours.fit(effect, cov_type="HC0")
        expected = plain.effect(effect, result, *map(np.ones, result.shape))
        assert res.params["combined"] == pytest.approx(expected)
        assert res.bse["combined"] == pytest.approx(np.linalg.norm(plain.influence(effect, result)))
    counts = [[((tier == k) & (result == r)).sum() for r in (1, -1)] for k in range(len(res.wins))]
    assert res.wins[["wins", "losses"]].to_numpy().tolist() == counts
    assert res.wins.ties.iloc[-1] == (result == 0).sum()


@alone
@pytest.mark.parametrize("events", [(9, 0), (3, 5), (30, 4)])
@pytest.mark.filterwarnings("ignore::sm_extcontrol.SeparationWarning")
def test_with_two_levels_it_is_the_difference_in_proportions_and_its_score_test(events):
    y = np.append(np.arange(45) < events[0], np.arange(15) < events[1])
    data = pd.DataFrame({"Y": 1 * y, "A": np.arange(60) < 45, "S": 1})
    ours = ordinal(data, "Y ~ 1", propensity=0.75).fit("net_benefit", cov_type="HC0")
    p1, p0, pooled = events[0] / 45, events[1] / 15, y.mean()
    assert ours.params["combined"] == pytest.approx(p1 - p0)
    # Gart and Nam's test of no difference, and Wald's of the log win odds.
    variance = pooled * (1 - pooled) * (1 / 45 + 1 / 15)
    skew = pooled * (1 - pooled) * (1 - 2 * pooled) * (45**-2 - 15**-2) / variance**1.5 / 6
    z = (p1 - p0) / np.sqrt(variance)
    score = min(np.roots([skew, 1, -skew - z]), key=lambda root: abs(root - z))
    wald = np.arctanh(p1 - p0) * (1 - (p1 - p0) ** 2) / ours.bse["combined"]
    assert ours.pvalues["combined"] == pytest.approx(2 * stats.norm.sf(min(abs(score), abs(wald))))


def test_an_arm_with_one_level_does_not_pass_for_certainty():
    y = np.append(np.repeat([0, 1, 2], [37, 4, 4]), np.zeros(15 + 100))
    data = pd.DataFrame({"Y": y, "A": np.arange(160) < 45, "S": np.arange(160) < 60})
    data.loc[146:, "Y"] = np.tile([1, 2], 7)
    with pytest.warns(SeparationWarning, match="control arm compares alike"):
        ours = ordinal(data, "Y ~ 1", propensity=0.75)
        default, wald = ours.fit(cross_fit=True), ours.fit(cross_fit=True, interval="wald")
    # The one-sided exact p-value is C(45, 8) / C(60, 8) = 0.08.
    assert wald.pvalues["combined"] < 0.01 and default.pvalues["combined"] > 0.05
    # For the drift it is C(100, 14) / C(115, 14) = 0.12.
    assert default.drift.ci_lower < 0 < default.drift.ci_upper
    assert wald.drift.ci_upper < 0


@pytest.mark.parametrize("effect", EFFECTS)
@pytest.mark.parametrize("options", [{}, {"cross_fit": True, "max_drift": 0.05}])
def test_a_margin_at_the_limit_has_the_intervals_level(effect, options):
    ours = ordinal(ranked(n_trial=60))
    limits = ours.fit(effect, **options).conf_int().loc["combined"]
    for side, limit in zip(("larger", "smaller"), limits, strict=True):
        res = ours.fit(effect, alternative=side, null=limit, **options)
        assert res.pvalues["combined"] == pytest.approx(0.025)


@alone
def test_without_covariates_the_win_odds_and_the_net_benefit_have_one_interval():
    ours = ordinal(ranked(n_trial=40, n_external=0), "level ~ 1")
    odds, net = (ours.fit(effect).summary_frame() for effect in ("log_win_odds", "net_benefit"))
    columns = ["estimate", "ci_lower", "ci_upper"]
    assert_allclose(np.tanh(odds[columns] / 2), net[columns])
    assert_allclose(odds.pvalue, net.pvalue)


def test_only_the_order_counts_and_a_minus_sign_reverses_it():
    data, names = ranked(), ["dead", "severe", "moderate", "mild", "well"]
    data["grade"] = pd.Categorical.from_codes(data.level, names, ordered=True)
    data["burden"] = 10 - data.level**2
    expected = ordinal(data).fit(cross_fit=True, max_drift=0.1)
    for left in ("grade", "np.exp(level)", "I(-burden)", "Ranked(grade)", "Ranked(-burden)"):
        res = ordinal(data, f"{left} ~ x1 + x2").fit(cross_fit=True, max_drift=0.1)
        assert_same(res, expected)
    for forward, backward in (("grade", "I(-grade)"), ("Surv(os, died)", "-Surv(os, died)")):
        lefts = (each if "grade" in each else f"Ranked({each})" for each in (forward, backward))
        first, second = (ordinal(data, f"{left} ~ x1").fit() for left in lefts)
        assert_allclose(first.params, -second.params)
        assert_allclose(first.pvalues, second.pvalues)
    arrays = ExternalControlModel(
        data.grade,
        data[["x1", "x2"]].assign(const=1),
        source=data.S,
        treat=data.A,
        propensity=0.5,
        family="ordinal",
    )
    assert_same(arrays.fit(cross_fit=True, max_drift=0.1), expected)


def test_a_horizon_censors_every_time_and_leaves_the_other_tiers():
    data = ranked()
    cut = data.assign(died=data.died * (data.os <= 3), relapsed=data.relapsed * (data.rfs <= 3))
    cut[["os", "rfs"]] = cut[["os", "rfs"]].clip(upper=3)
    options = {"cross_fit": True, "max_drift": 0.1}
    res = model(data, f"{TIERS} ~ x1").fit(at=3, **options)
    expected = model(cut, f"{TIERS} ~ x1").fit(**options)
    assert_same(res, expected)
    assert res.wins.equals(expected.wins)
    assert res.answer.horizon == 3 and np.isnan(expected.answer.horizon)


@pytest.mark.parametrize("left", KINDS.values(), ids=KINDS)
@pytest.mark.parametrize("effect", EFFECTS)
def test_the_drift_is_the_effect_of_trial_controls_against_external_ones(left, effect):
    data = ranked(n_trial=60, n_external=40, drift=-0.5)
    res = ordinal(data, f"{left} ~ 1").fit(effect, cross_fit=True, cov_type="HC0")
    result, _ = plain_results(data[data.A == 0].assign(A=lambda d: d.S, S=1), left)
    expected = plain.effect(effect, result, *map(np.ones, result.shape))
    assert res.drift.estimate == pytest.approx(expected)
    std_err = np.linalg.norm(plain.influence(effect, result))
    assert res.drift.std_err == pytest.approx(std_err, rel=0.03)


def test_borrowing_moves_the_estimate_by_the_weight_times_the_drift():
    res = ordinal(ranked(n_trial=60)).fit(cross_fit=True, max_drift=0.05)
    assert res.drift.weight > 0.5 and res.bse["combined"] < 0.9 * res.bse["robust"]
    moved = res.params["robust"] + res.drift.weight * res.drift.estimate
    assert res.params["combined"] == pytest.approx(moved)


def test_external_scores_do_not_depend_on_the_assignment():
    data = ranked()
    swapped = data.assign(A=data.S * (data.x2 > data.x2[data.S == 1].median()))
    for effect in EFFECTS:
        first, second = (
            model(each, f"{TIERS} ~ x1").fit(effect)._analysis.derived for each in (data, swapped)
        )
        assert_allclose(first.y[first.external], second.y[second.external])


def _thinned(data, lost):
    """Give three copies of each patient, and mark two of the copies of those who are ``lost``."""
    copies = pd.concat([data.assign(copy=k, lost=lost & (k > 0)) for k in range(3)])
    return copies.reset_index(drop=True)


def test_dropout_weights_restore_the_pairs_of_the_complete_data():
    data = ranked().assign(high=lambda d: d.x1 > 0)
    copies = _thinned(data, data.high)
    # The others lose one copy in three, so that the dropout model is finite.
    gaps = copies.assign(level=copies.level.mask(copies.lost | (copies["copy"] == 2)))
    complete = ordinal(copies, "level ~ 1").fit(cross_fit=True)
    weighted = ordinal(gaps, "level ~ 1", dropout="~ high").fit(cross_fit=True)
    dropped = ordinal(gaps.dropna(subset="level"), "level ~ 1", propensity="~ 1").fit()
    assert weighted.model.fit().params["trial_only"] == pytest.approx(
        complete.model.fit().params["trial_only"]
    )
    assert weighted.drift.estimate == pytest.approx(complete.drift.estimate)
    assert abs(dropped.params["trial_only"] - complete.params["trial_only"]) > 0.005
    with pytest.raises(ValueError, match="no unit in which to shift"):
        weighted.tipping_point()


@alone
def test_a_varying_propensity_does_not_confound_the_pairs():
    one_arm = ranked(n_external=0).assign(high=lambda d: d.x1 > 0)
    copies = _thinned(one_arm, one_arm.high)
    # Both arms are copies of the same patients, but more of the treated have a high x1.
    copies["A"] = np.where(copies.high, copies["copy"] > 0, copies["copy"] == 0)
    copies["e"] = np.where(copies.high, 2 / 3, 1 / 3)
    copies["level"] += copies.A
    shifted = plain.results(*([[level + a] for level in one_arm.level] for a in (1, 0)))[0]
    res = ordinal(copies, "level ~ 1", propensity="e").fit()
    expected = plain.effect("log_win_odds", shifted, *map(np.ones, shifted.shape))
    assert res.params["combined"] == pytest.approx(expected)


@pytest.mark.filterwarnings("ignore:The data contradict the earlier studies")
@pytest.mark.parametrize("left", KINDS.values(), ids=KINDS)
def test_sources_that_differ_give_a_larger_tau_and_less_weight(left):
    data = ranked(n_external=600)
    data["study"] = np.where(data.S == 1, "trial", "study " + (data.index % 6).astype(str))
    worse = data.study.isin(["study 0", "study 1", "study 2"]) & (data.x2 < 0.5)
    apart = data.assign(level=data.level.mask(worse, 0), os=data.os.mask(worse, 1))
    apart["died"] = apart.died.mask(worse, 1)
    alike, unlike = (
        ordinal(each, f"{left} ~ x1", source="study", trial="trial").fit(
            cross_fit=True, heterogeneity="estimate"
        )
        for each in (data, apart)
    )
    assert alike.history.tau < 0.15 < 0.3 < unlike.history.tau
    assert unlike.drift.weight < alike.drift.weight / 2


@pytest.mark.parametrize("left", KINDS.values(), ids=KINDS)
@pytest.mark.parametrize("options", [{}, {"cross_fit": True, "max_drift": 0.1}])
@pytest.mark.filterwarnings("ignore:What is assumed of all the external controls")
def test_the_other_analyses_work_and_are_saved(left, options):
    data = ranked().reset_index(names="id")
    ours = ordinal(data, f"{left} ~ x1 + x2", strata="sex", subject="id")
    res = ours.fit(alternative="larger", **options)
    robust = "robust" if options else "combined"

    test = res.randomization_test(19, rng=0)
    assert test.statistic == pytest.approx(res.params[robust] / res.bse[robust], rel=1e-6)
    assert test.design == "permuted within strata"

    men = ordinal(data[data.sex == 1], f"{left} ~ x1 + x2", strata="sex")
    by_sex = res.subgroups(data[["sex"]]).summary_frame().estimate
    assert by_sex.iloc[1] == pytest.approx(men.fit(cross_fit=bool(options)).params["combined"])

    same_bound = {"max_drift": np.tanh(0.1 / 2)} if options else {}
    net = ours.fit("net_benefit", **options | same_bound)
    joint = JointResults({"odds": res, "net": net}).cov_params()
    assert joint.iloc[0, 1] / np.sqrt(np.prod(np.diag(joint))) > 0.99

    loaded = pickle.loads(pickle.dumps(res))
    assert_same(loaded.model.fit(alternative="larger", **options), res)
    loaded.remove_data()
    assert loaded.to_json() == res.to_json() and loaded.wins.equals(res.wins)
    assert_allclose(loaded.conf_int(0.2), res.conf_int(0.2))
    if options:
        assert_allclose(loaded.drift, res.drift)
    recorded = json.loads(res.to_json())["observed"]["treated"]["wins_by_tier"]
    assert [tier["wins"] for tier in recorded] == res.wins.wins.tolist()


@pytest.mark.parametrize("left", KINDS.values(), ids=KINDS)
def test_interim_looks_count_patients_and_invert_their_tests(left):
    data = ranked()
    first, last = (
        ordinal(data[(data.S == 0) | (data.S.cumsum() <= n)], f"{left} ~ x1") for n in (40, 120)
    )
    options = {"cross_fit": True, "alternative": "larger", "max_drift": 0.1}
    design, fits = SequentialDesign([40, 120]), [each.fit(**options) for each in (first, last)]
    table = design.analyse(fits).summary_frame()
    assert table.patients.tolist() == [40, 120]
    for shift, decision in ((-1e-5, "reject"), (1e-5, "continue")):
        moved = first.fit(null=table.ci_lower[1] + shift, **options)
        assert design.analyse([moved]).decision == decision


def test_strata_and_covariates_reduce_the_variance():
    data = ranked().sort_values("x1")
    data["band"] = pd.qcut(data.x1, 3, labels=False)
    data["A"] = data.S * (data.groupby(["S", "band"]).cumcount() % 2)
    plain_fit, stratified, adjusted = (
        ordinal(data, formula, strata=strata).fit(cross_fit=True).bse["combined"]
        for formula, strata in (("level ~ 1", None), ("level ~ 1", "band"), ("level ~ x1", None))
    )
    assert max(stratified, adjusted) < 0.9 * plain_fit


def test_the_bootstrap_agrees():
    ours = model(ranked(n_external=60), f"{TIERS} ~ x1")
    resampled = ours.fit(cov_type="bootstrap", reps=100, rng=0)
    assert_allclose(resampled.bse, ours.fit().bse, rtol=0.2)


def test_what_cannot_be_estimated_is_refused(monkeypatch):
    data = ranked()
    floor = data.assign(level=data.level * (data.A | (1 - data.S)))
    for given, left, options, reason in (
        (data.assign(level=data.level + 5 * data.A), "level", {}, "Every pair .* won by the tre"),
        (floor, "level", {"effect": "log_win_ratio"}, "no finite win ratio"),
        (data, "level", {"effect": "net_benefit", "null": 10}, "between -1 and 1"),
        (data, "level", {"effect": "difference"}, "does not apply"),
        (data, "level", {"at": 3}, "has neither"),
        (data, "Ranked(Y, level)", {"at": 3}, "has no Surv"),
        (data, TIERS, {"at": 365}, "past the trial's follow-up"),
    ):
        with pytest.raises(ValueError, match=reason):
            ordinal(given, f"{left} ~ x1", missing="drop").fit(**options)
    monkeypatch.setattr(pairs, "MOST_PAIRS", 120 * 200 - 1)
    ordinal(data).fit()
    monkeypatch.setattr(pairs, "_decided_so_far", None)  # so no pair may be formed first
    with pytest.raises(ValueError, match="24,000 pairs, and the limit is 23,999"):
        model(data, f"{TIERS} ~ x1").fit()
