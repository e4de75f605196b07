"""Earlier studies: ``python -m tests.benchmarks.history FOLDER [PART ...]``.

The parts are spread, doubts, exact, later, limit, rare, stroke, synthetic and speed. The folder
holds two files:

- control_arms.csv has the columns disease, study, n, events, mean and sd. Its sets are from the R
  packages RBesT (as, colitis, transplant, crohn), SAMprior (as_later), bayesmeta (ms) and metadat
  (copd, depression, parkinson).
- stroke.csv is the International Stroke Trial (Sandercock, Niewada and Czlonkowska 2011).
"""

import sys
import time
import warnings
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import expit, logit

from sm_extcontrol import CustomScenario, ExternalControlModel, HistoricalControls
from sm_extcontrol._core.inference.base import LARGER, SMALLER
from sm_extcontrol._estimators.analysis import analyse
from sm_extcontrol._estimators.borrowing.answer import with_external_mean

from ..plain import robust_prior
from ..published import ANSWERS, as_metafor, risks
from ..scenarios import groups
from ..sparse import SLOPES
from .common import REPS, errors, median_times, run, show
from .drift import detectable

SIZES = (40, 20)
LEVEL = 0.025
METHODS = ("robust", "combined")
LOG_ODDS_RATIO = 1.4
TAU_LEVELS = (0.5, 0.7, 0.9)
BORROW = {"cross_fit": True, "heterogeneity": "estimate"}
GROUPS = {"source": "source", "trial": 0, "treat": "A", "propensity": 2 / 3}
TERMS = "x1 + x2 + x3 + x4"


def published(folder):
    return dict(list(pd.read_csv(folder / "control_arms.csv").groupby("disease", sort=False)))


def history_of(table):
    counted = table["events"].notna().all()
    columns = {"events": "events"} if counted else {"mean": "mean", "sd": "sd"}
    return HistoricalControls(table, study="study", n="n", **columns)


def doubts(folder):
    """Count the warnings on clean real tables: the nine sets, and random subsets of their rows."""
    rng, sets, rows = np.random.default_rng(0), list(published(folder).values()), []
    tables = {"The whole sets": sets}
    for size in (4, 6, 10):
        large = [table for table in sets if len(table) > size]
        tables[f"{size} rows of one set"] = [
            large[k % len(large)].sample(size, random_state=rng) for k in range(500)
        ]
    for name, own in tables.items():
        found = [[note.finding for note in history_of(table)._arms.doubts] for table in own]
        outlier = np.array([any("most of the spread" in text for text in each) for each in found])
        other = np.array(list(map(bool, found))) & ~outlier
        rows.append({"Tables": name, "Number": len(own), "Outlier": outlier.sum()})
        rows[-1]["Any other"] = other.sum()
    show("Warnings on clean tables", rows)


def spread(folder):
    histories = {name: history_of(table) for name, table in published(folder).items()}
    gaps = {
        name: np.abs(as_metafor(histories[name]) - np.hstack(list(answers.values()))).max()
        for name, answers in ANSWERS["metafor"]["by_disease"].items()
    }
    show("Largest gap to metafor", [{name: f"{gap:.0e}" for name, gap in gaps.items()}])
    rows = []
    for name in ("as", "crohn"):
        ours, theirs = histories[name], ANSWERS["RBesT"][name]
        rows.append(
            {
                "Set": name,
                "Our limits": "{:.3g} to {:.3g}".format(*ours.prediction_interval()),
                "RBesT's": "{:.3g} to {:.3g}".format(*theirs["interval_95"]),
                "Effective sizes": f"{ours.effective_size:.1f}, {theirs['effective_size']}",
            }
        )
    show("Beside RBesT", rows)


def fitted(treated, controls, history):
    y = np.concatenate([np.arange(SIZES[0]) < treated, np.arange(SIZES[1]) < controls])
    data = {"y": 1.0 * y, "A": np.repeat([1, 0], SIZES)}
    return ExternalControlModel.from_formula(
        "y ~ 1", data, treat="A", propensity=2 / 3, family="binomial", published=history
    ).fit(**BORROW)


@cache
def _trial_alone(treated, controls):
    """Stop a fit before it borrows, as that part is the same for any history."""
    analysis = fitted(treated, controls, risks())._analysis
    return replace(analyse(analysis.sample, analysis.options.robust), options=analysis.options)


def rejections(history, tau="estimate", methods=METHODS):
    """Mark the counts at which ``robust`` and ``combined`` reject, upwards and downwards.

    Each count of control events has one boundary in each direction, which is found by stepping
    from the last one. ``require_same_as_fits`` checks this shortcut.
    """

    @cache
    def estimates(treated, controls):
        alone = _trial_alone(treated, controls)
        sample = replace(alone.sample, published=history._arms)
        options = replace(alone.options, heterogeneity=tau)
        return with_external_mean(replace(alone, sample=sample, options=options)).estimates

    def boundary(name, side):
        """Mark the counts from which an upward test rejects, or a downward one no longer does."""

        def passed(treated, controls):
            rejects = estimates(treated, controls).test(name).tail(0, side) < LEVEL
            return rejects == (side == LARGER)

        first, edges = 0, []
        for controls in range(SIZES[1] + 1):
            while first > 0 and passed(first - 1, controls):
                first -= 1
            while first <= SIZES[0] and not passed(first, controls):
                first += 1
            edges.append(first)
        return np.arange(SIZES[0] + 1)[:, None] >= edges

    return {name: (boundary(name, LARGER), ~boundary(name, SMALLER)) for name in methods}


def require_same_as_fits(history):
    """Fit every pair of counts from its rows, and compare its interval with ``rejections``."""
    marks = rejections(history)
    for counts in np.ndindex(SIZES[0] + 1, SIZES[1] + 1):
        limits = fitted(*counts, history).conf_int(2 * LEVEL)
        for name, (up, down) in marks.items():
            low, high = limits.loc[name]
            assert (up[counts], down[counts]) == (low > 0, high < 0), (name, counts)


def chance(marks, treated, control):
    first, second = (
        stats.binom.pmf(range(n + 1), n, risk)
        for n, risk in zip(SIZES, (treated, control), strict=True)
    )
    return first @ marks @ second


def characteristics(marks, risk):
    """Give both tails and the power at a true control risk, then the worst tail at any risk."""
    up, down = marks
    power = chance(up, expit(logit(risk) + LOG_ODDS_RATIO), risk)
    anywhere = max(chance(side, p, p) for side in marks for p in np.arange(0.02, 0.99, 0.02))
    return chance(up, risk, risk), chance(down, risk, risk), power, anywhere


def exact(folder):
    """Let each arm of 40 or more be the truth in turn, with the others as its history."""
    rows = []
    for name, table in published(folder).items():
        if table["events"].isna().any():
            continue
        events, n = table["events"].to_numpy(), table["n"].to_numpy()
        priors = robust_prior.predictions(events, n, 1 - np.eye(len(n)))
        found = {"robust": [], "combined": [], "prior": []}
        for k in np.flatnonzero(n >= 40):
            marks = rejections(history_of(table.drop(table.index[k])))
            marks["prior"] = (
                robust_prior.rejections(priors[:, k], SIZES),
                robust_prior.rejections(priors[::-1, k], SIZES)[::-1, ::-1],
            )
            for method, each in found.items():
                each.append(characteristics(marks[method], events[k] / n[k]))
        row = {"Set": name, "Arms": len(found["robust"])}
        row["Power alone"] = f"{np.mean(found['robust'], axis=0)[2]:.2f}"
        for label, method in (("Ours", "combined"), ("Prior", "prior")):
            each = np.array(found[method])
            row[f"{label}: mean tails"] = "{:.3f}, {:.3f}".format(*each[:, :2].mean(0))
            row[f"{label}: worst"] = f"{each[:, :2].max():.3f}"
            row[f"{label}: at any risk"] = f"{each[:, 3].max():.3f}"
            row[f"{label}: power"] = f"{each[:, 2].mean():.3f}"
        rows.append(row)
        print(*row.values(), sep=" | ", file=sys.stderr, flush=True)
    show("Each published arm as the truth, at 40:20", rows)
    require_same_as_fits(risks())


def later(folder):
    """Borrow from the eight spondylitis arms, with each later trial's proportion as the truth."""
    sets = published(folder)
    table, marks = sets["as_later"], rejections(history_of(sets["as"]))
    rows = []
    for name, arms in (("All", table), ("Of 40 or more", table.query("n >= 40"))):
        for method in METHODS:
            each = np.array([characteristics(marks[method], p) for p in arms.events / arms.n])
            rows.append({"Later arms": f"{name} ({len(arms)})", "Method": method} | averages(each))
    show("The spondylitis history, in the later trials", rows)


def averages(each):
    """Summarize rows of ``characteristics``."""
    return {
        "Mean tails": "{:.3f}, {:.3f}".format(*each[:, :2].mean(0)),
        "Worst": f"{each[:, :2].max():.3f}",
        "Power": f"{each[:, 2].mean():.3f}",
    }


def at_upper_limit(history, level):
    """Give the rejections of ``combined`` if tau's one-sided upper limit has this level."""
    tau = history._arms.tau_interval(2 * (1 - level))[1]
    return rejections(history, tau, ["combined"])["combined"]


def limit(folder):
    """Vary the level of tau's upper limit, for the published arms and for synthetic histories."""
    rows = []
    for name in ("as", "as_later", "colitis", "transplant", "depression"):
        table = published(folder)[name]
        truths = table.query("n >= 40")
        for level in TAU_LEVELS:
            each = [
                characteristics(at_upper_limit(history_of(table.drop(k)), level), p)
                for k, p in (truths.events / truths.n).items()
            ]
            rows.append({"History": name, "Level": f"{level:.0%}"} | averages(np.array(each)))
    show("Each published arm as the truth, by the level of tau's limit", rows)
    rows, quantiles = [], stats.norm.ppf((np.arange(15) + 0.5) / 15)
    for tau in (0.2, 0.5):
        rng = np.random.default_rng(0)
        events = rng.binomial(100, expit(rng.normal(logit(0.3), tau, (80, 5))))
        histories = [history_of(synthetic_table(row, 100)) for row in events]
        truths = expit(logit(0.3) + tau * quantiles / quantiles.std())
        for level in TAU_LEVELS:
            each = np.array([average_over(truths, at_upper_limit(h, level)) for h in histories])
            mcse = each[:, :2].std(0).max() / np.sqrt(len(each))
            rows.append({"Tau": tau, "Level": f"{level:.0%}", "MCSE": f"{mcse:.4f}"})
            rows[-1] |= averages(each)
    show("80 synthetic histories of five arms of 100, around 30%", rows)


def average_over(truths, marks):
    """Average both tails and the power over the trial's true control proportions."""
    up, down = marks
    treated = expit(logit(truths) + LOG_ODDS_RATIO)
    pairs = zip(treated, truths, strict=True)
    return np.mean([(chance(up, p, p), chance(down, p, p), chance(up, t, p)) for t, p in pairs], 0)


def synthetic_table(events, n):
    return pd.DataFrame({"study": range(len(events)), "events": events, "n": n})


def rare_events(rng, risk, studies, size, arms, with_rows):
    """Fit a trial of no effect that is exchangeable with its earlier studies, at a tau of 0.15."""
    true = expit(logit(risk) + 0.15 * rng.normal(size=studies + 1))
    events = rng.binomial(size, true[1:])
    y, model = rng.binomial(1, true[0], sum(arms)), {"family": "binomial"}
    if with_rows:
        data = layout(studies, size, arms) | {"Y": np.append(y, np.arange(size) < events[:, None])}
        model |= GROUPS
    else:
        data = {"A": np.repeat([1, 0], arms), "Y": y}
        history = history_of(synthetic_table(events, size))
        model |= {"treat": "A", "propensity": 2 / 3, "published": history}
    return ExternalControlModel.from_formula("Y ~ 1", data, **model).fit(**BORROW)


def rare(_):
    """Give how often the 95% interval lies wholly above zero, and wholly below."""
    rows = []
    for design in (
        (0.05, 25, 80, (400, 200), False),
        (0.02, 10, 50, (200, 100), False),
        (0.05, 25, 80, (400, 200), True),
    ):
        rng = np.random.default_rng(0)
        fits = (rare_events(rng, *design) for _ in range(REPS))
        limits = np.array([fit.conf_int().loc[list(METHODS)] for fit in fits])
        above, below = (limits[..., 0] > 0).mean(0), (limits[..., 1] < 0).mean(0)
        rows.append({"Design": design})
        rows[-1] |= {name: f"{above[k]:.4f}, {below[k]:.4f}" for k, name in enumerate(METHODS)}
        print(*rows[-1].values(), sep=" | ", file=sys.stderr, flush=True)
    show("Rare events in the earlier studies", rows)


def layout(sources=5, each=80, sizes=SIZES):
    """Give the columns of a trial, which is source 0, and of its external sources."""
    source = np.repeat(np.arange(sources + 1), [sum(sizes), *[each] * sources])
    return {"source": source, "A": groups(sizes[0], sum(sizes), sources * each)[1]}


def simulated(name, scenario, **options):
    sim = run(scenario, methods=["ancova", "robust", "combined"], **BORROW, **options)
    needed = [detectable(sim, method) ** 2 for method in ("ancova", "robust", "combined")]
    row = {
        "Design": name,
        "Tails": errors(sim).tails,
        "Robust's": errors(sim, "robust").tails,
        "Patients / ANCOVA's": f"{needed[2] / needed[0]:.2f}",
        "Robust's share": f"{needed[1] / needed[0]:.2f}",
        "Failed": errors(sim).failed,
    }
    print(*row.values(), sep=" | ", file=sys.stderr, flush=True)
    return row


def stroke(folder):
    """Draw six countries: a trial, and five sources of 80. Nobody is treated."""
    data = pd.read_csv(folder / "stroke.csv").query("1 <= OCCODE <= 4")
    data = data[data.groupby("COUNTRY")["AGE"].transform("size") >= 200]
    columns = {
        "Y": data["OCCODE"] <= 2,  # dead or dependent at six months
        "age": data["AGE"],
        "female": data["SEX"] == "F",
        "alert": data["RCONSC"] == "F",
        "pressure": data["RSBP"],
        "total": data["STYPE"] == "TACS",
        "deficits": data["DEFICITS"],
    }
    columns = {name: values.to_numpy(float) for name, values in columns.items()}
    countries, fixed = list(data.groupby("COUNTRY").indices.values()), layout()

    def generate(rng):
        drawn = zip(rng.permutation(len(countries)), np.bincount(fixed["source"]), strict=False)
        rows = np.concatenate([rng.choice(countries[k], size) for k, size in drawn])
        return {name: values[rows] for name, values in columns.items()} | fixed

    formula = "Y ~ " + " + ".join(list(columns)[1:])
    rows = [
        simulated(name, CustomScenario(generate, 0.0, formula, family=family, **GROUPS))
        for name, family in (("As a measurement", "gaussian"), ("As a risk", "binomial"))
    ]
    show(f"{len(countries)} countries of the stroke trial, at 40:20", rows)


def patients(rng, tau, **sizes):
    """Give the columns and each patient's true mean. The sources differ in covariates too."""
    columns = layout(**sizes)
    source = columns["source"]
    x = rng.normal(size=(len(source), 4)) + rng.normal(0, 0.3, (source[-1] + 1, 4))[source]
    mean = x @ SLOPES + rng.normal(0, tau, source[-1] + 1)[source]
    return columns | {f"x{k + 1}": x[:, k] for k in range(4)}, mean


def survival(tau):
    """Exponential times, whose logarithm has a residual SD of 1.28. About 30% are censored."""

    def generate(rng):
        columns, mean = patients(rng, tau * np.pi / np.sqrt(6))
        time, end = rng.exponential(np.exp(mean)), rng.uniform(0.5, 3.5, len(mean))
        return columns | {"time": np.minimum(time, end), "event": time <= end}

    return CustomScenario(generate, 0.0, f"Surv(time, event) ~ {TERMS}", **GROUPS)


def visits(tau):
    """Three visits with an SD of 1 at the last. A quarter leave, more often after a bad one."""

    def generate(rng):
        columns, mean = patients(rng, tau)
        y = mean[:, None] + rng.normal(size=(len(mean), 3)).cumsum(1) / np.sqrt(3)
        stays = np.cumprod(rng.random((len(y), 2)) > expit(-2.1 - 0.6 * y[:, :2]), axis=1)
        y[:, 1:][stays == 0] = np.nan
        long = {name: np.repeat(v, 3) for name, v in (columns | {"id": np.arange(len(y))}).items()}
        return long | {"week": np.tile([1, 2, 3], len(y)), "Y": y.ravel()}

    return CustomScenario(generate, 0.0, f"Y ~ {TERMS}", subject="id", visit="week", **GROUPS)


def synthetic(_):
    designs = {
        "Hazard ratio": (survival, {}),
        "Three visits": (visits, {}),
        "Survival at a horizon": (survival, {"effect": "survival_difference", "at": 1}),
    }
    rows = [
        simulated(f"{name}, tau of {tau} SD", scenario(tau), **options)
        for name, (scenario, options) in designs.items()
        for tau in (0, 0.1, 0.4)
    ]
    show("Synthetic trials at 40:20, with five sources of 80", rows)


def speed(folder):
    table, clock = published(folder)["copd"][:30], {"rounds": 9, "clock": time.process_time}
    times = median_times(lambda: history_of(table), lambda: history_of(table).summary(), **clock)
    print("\nA history of 30 studies: {:.1f} ms, or {:.1f} with its summary".format(*1e3 * times))
    rng, rows = np.random.default_rng(0), []
    for sources, each in ((5, 80), (5, 2000), (50, 200), (500, 20), (5, 20000), (500, 200)):
        columns, mean = patients(rng, 0.2, sources=sources, each=each)
        data = columns | {"Y": rng.normal(mean)}
        model = ExternalControlModel.from_formula(f"Y ~ {TERMS}", data, **GROUPS)
        one = ExternalControlModel.from_formula(
            f"Y ~ {TERMS}", data | {"source": np.sign(data["source"])}, **GROUPS
        )
        spread, bounded, pooled = median_times(
            lambda model=model: model.fit(**BORROW),
            lambda model=model: model.fit(cross_fit=True, max_drift=0.2),
            lambda one=one: one.fit(cross_fit=True, max_drift=0.2),
            **clock,
        )
        rows.append(
            {
                "Sources": sources,
                "External rows": f"{sources * each:,}",
                "ms": f"{1e3 * spread:.1f}",
                "Over a bounded fit": f"{spread / bounded:.2f}",
                "Over one of a single source": f"{spread / pooled:.2f}",
            }
        )
    show("A fit with heterogeneity='estimate'", rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts = {
        part.__name__: part
        for part in (spread, doubts, exact, later, limit, rare, stroke, synthetic, speed)
    }
    for name in sys.argv[2:] or parts:
        parts[name](Path(sys.argv[1]))
