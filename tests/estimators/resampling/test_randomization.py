"""Fisher's randomization test."""

from itertools import combinations, product

import numpy as np
import pytest
from scipy import stats

from sm_extcontrol import simulate

from ... import scenarios
from ...examples import flat, model, trial

pytestmark = pytest.mark.filterwarnings("ignore::sm_extcontrol.ExternalControlWarning")


def small():
    data = trial(n_trial=8, n_external=30).sort_values(["S", "A"], ascending=False)
    return data.assign(pair=np.arange(38) % 2, e=np.where(np.arange(38) % 2, 0.4, 0.6))


def by_hand(data, assignments, chances, prognostic=False, **given):
    def statistic(a):
        try:
            built = model(data.assign(A=[*a, *[0] * 30]), "Y ~ x1", **given)
            return abs(built.fit(prognostic=prognostic).tvalues["combined"])
        except ValueError:
            return np.inf

    observed = statistic(data.A[:8])
    extreme = [statistic(a) >= observed - 1e-8 for a in assignments]
    return np.average(extreme, weights=chances)


@pytest.mark.parametrize("prognostic", [False, True])
@pytest.mark.parametrize("strata", [None, "pair"])
def test_enumerates_fixed_arm_sizes(strata, prognostic):
    data = small()
    every = [np.isin(range(8), rows).astype(int) for rows in combinations(range(8), 4)]
    every = [a for a in every if strata is None or a[::2].sum() == 2]
    test = model(data, "Y ~ x1", strata=strata).fit(prognostic=prognostic).randomization_test()
    assert (test.exact, test.reps) == (True, len(every))
    assert test.pvalue == pytest.approx(by_hand(data, every, None, prognostic, strata=strata))


def test_enumerates_each_rows_propensity():
    data = small()
    every = np.array(list(product((0, 1), repeat=8)))
    chances = stats.bernoulli.pmf(every, data.e[:8]).prod(1)
    test = model(data, "Y ~ x1", propensity="e").fit().randomization_test()
    assert (test.exact, test.reps, test.failed) == (True, 256, 18)
    assert test.pvalue == pytest.approx(by_hand(data, every, chances, propensity="e"))


def test_sampling_counts_the_observed_assignment_and_repeats():
    res = model(trial()).fit()
    assert res.randomization_test(49, rng=0).pvalue == 1 / 50
    null = model(trial().assign(Y=lambda d: d.Y - 0.8 * d.A)).fit()
    first = null.randomization_test(199)
    assert null.randomization_test(199, rng=first.seed, n_jobs=2) == first
    assert str(first) in flat(null.summary())
    assert null.to_dict()["randomization_test"]["pvalue"] == first.pvalue


def test_size_with_biased_external_controls():
    found = simulate(
        scenarios.tiny_null(), 200, rng=0, methods="randomization_test", randomization_reps=19
    )
    assert stats.kstest(found.draws["pvalue"], "uniform", alternative="greater").pvalue > 0.01
    assert found.summary_frame()["power"].item() < 0.05 + 3 * np.sqrt(0.05 * 0.95 / 200)


def test_refusals():
    with pytest.raises(ValueError, match="propensity is estimated"):
        model(trial(), propensity="~ x1").fit().randomization_test()
    with pytest.raises(ValueError, match="control mean"):
        model(trial()).fit("control_mean").randomization_test()
