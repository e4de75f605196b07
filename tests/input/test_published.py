"""Tables of published control arms, as people type them."""

import io
from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
from statsmodels.stats.meta_analysis import combine_effects

from sm_extcontrol import DataWarning, HistoricalControls, InferenceWarning
from sm_extcontrol._core.control_arms import ControlArms
from sm_extcontrol._input.plausibility.published_rows import row_notes

from ..published import crohn, means, risks, spondylitis


def changed(table, column, value, row=1):
    table = table.astype({column: object})
    table.loc[row, column] = value
    return table


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("responders", 45, "cannot be above `n`.*45 for 'Study 2'"),
        ("responders", 27.3, "must be a count.*27.3.*multiply each share"),
        ("responders", 0.273, "must be a count"),
        ("responders", -1, "cannot be negative"),
        ("responders", "27%", "'27%' for 'Study 2'.*not a percentage"),
        ("responders", "12/44", "two columns"),
        ("responders", "12 (27.3%)", "a column of its own"),
        ("responders", "NR", "'NR' for 'Study 2'.*leave that study out"),
        ("responders", None, "missing for 'Study 2'"),
        ("responders", " ", "missing for 'Study 2'"),
        ("patients", 0, "above zero"),
        ("patients", 44.5, "control patients"),
        ("patients", "4,4", "decimal=','"),
        ("patients", np.inf, "infinite"),
        ("trial", " study  1", "more than once: 'Study 1', 'study  1'"),
        ("trial", None, "names no study in the rows 1"),
    ],
)
def test_a_bad_cell_is_refused(column, value, message):
    with pytest.raises(ValueError, match=message):
        risks(changed(spondylitis(), column, value))


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ({"n": None}, "You gave `events`. Name the columns"),
        ({"exposure": "patients"}, "one kind of summary"),
        ({"mean": "responders"}, "one kind of summary"),
        ({"n": "responders"}, "Two arguments name the column"),
        ({"n": "patient"}, "Did you mean 'patients'"),
        ({"n": [1, 2]}, "must be the name of a column"),
        ({"se": "patients"}, "Unknown argument 'se'"),
    ],
)
def test_bad_arguments_are_refused(more, message):
    with pytest.raises(ValueError, match=message):
        risks(**more)


def test_bad_measurements_are_refused():
    with pytest.raises(ValueError, match="`sd` must be a number strictly between 0"):
        means(sd=0)
    with pytest.raises(ValueError, match=r"`sd` .* above zero.* 'Study 1'"):
        means(crohn().assign(sd=[0, 1, 1, 1, 1, 1]), sd="sd")
    with pytest.raises(ValueError, match="a column of its own"):
        means(changed(crohn(), "change", "-49 \u00b1 88"))
    with pytest.raises(ValueError, match="decimal=','"):
        means(changed(crohn(), "change", "1,049"))
    with pytest.raises(ValueError, match="no rows"):
        means(crohn()[:0])


def test_typeset_numbers_are_read():
    typed = crohn().astype(str).assign(patients=["74", " 166", "1,328", "1\u2009020", "25.0", "58"])
    typed["change"] = typed["change"].str.replace("-", "\u2212")
    frame = means(typed).summary_frame()
    assert frame["n"].tolist() == [74, 166, 1328, 1020, 25, 58]
    assert frame["estimate"].tolist() == crohn()["change"].tolist()


def test_other_tables_give_the_same_history():
    import polars as pl

    table, expected = spondylitis(), risks().summary_frame()
    with_unused = pd.read_csv(io.StringIO(table.assign(mean=None, sd=None).to_csv()))
    for other in (table.to_dict("list"), pl.DataFrame(table.to_dict("list")), with_unused):
        pd.testing.assert_frame_equal(risks(other).summary_frame(), expected)
    for unnamed in (table, table.set_index("trial")):
        pd.testing.assert_frame_equal(risks(unnamed, study=None).summary_frame(), expected)
    assert risks(table[::-1].set_index("trial"), study=None).summary_frame().index[0] == "Study 8"


def test_the_table_is_not_shared():
    table = crohn().astype(float)
    history = means(table)
    table.iloc[0] = 1.0
    frame = history.summary_frame()
    frame.iloc[1] = 1.0
    assert history.summary_frame()["estimate"].tolist() == crohn()["change"].tolist()


def test_a_total_row():
    def with_total(name, events=127):
        last = pd.DataFrame({"trial": [name], "responders": [events], "patients": [513]})
        return pd.concat([spondylitis(), last])

    with pytest.raises(ValueError, match="'Total' is the total of other rows"):
        risks(with_total("Total"))
    for table in (with_total("Placebo"), with_total("Overall", 120)):
        with pytest.warns(DataWarning, match="looks like a total"):
            risks(table)
    risks(with_total("Study 9", 120))


def test_one_trial_in_two_papers():
    table = pd.concat([spondylitis(), spondylitis()[:1].assign(trial="Its extension")])
    with pytest.warns(DataWarning, match="'Study 1', 'Its extension' repeat"):
        risks(table)
    risks(spondylitis().assign(patients=100))


def test_whole_percentages():
    table = {"trial": list("abcde"), "responders": [21, 27, 37, 23, 28]}
    with pytest.warns(DataWarning, match="look like percentages"):
        risks(table | {"patients": [107, 44, 51, 390, 139]})
    with pytest.warns(DataWarning, match="look like percentages"):
        risks(spondylitis().rename(columns={"responders": "ASAS20 (%)"}), events="ASAS20 (%)")


def test_a_standard_error_among_sds_and_the_reverse():
    table = crohn().assign(sd=[88.0, 70, 95, 60, 110, 80])
    table["se"] = table["sd"] / np.sqrt(table["patients"])
    by_sd, by_se = means(table, sd="sd"), means(table, sd=None, std_err="se")
    pd.testing.assert_frame_equal(by_sd.summary_frame(), by_se.summary_frame())
    for row in table.index:
        with pytest.warns(DataWarning, match=f"SD of 'Study {row + 1}' is .* a standard error"):
            means(changed(table, "sd", table["se"][row], row), sd="sd")
        with pytest.warns(DataWarning, match=f"error of 'Study {row + 1}' is .* an SD"):
            means(changed(table, "se", table["sd"][row], row), sd=None, std_err="se")


def test_few_studies():
    risks(spondylitis()[:4])
    with pytest.warns(InferenceWarning, match="only 3 studies") as caught:
        risks(spondylitis()[:3])
    assert caught[0].filename.endswith("published.py") and "tests" in caught[0].filename


def test_few_events():
    table = spondylitis()
    assert risks(changed(table, "responders", 0)).summary_frame()["estimate"].iloc[1] == 0
    few = np.array([0, 1, 0, 2, 5, 0, 3, 4])
    for events in (few, table["patients"] - few):
        with pytest.warns(InferenceWarning, match="under 3 events"):
            risks(table.assign(responders=events))


def test_rates():
    table = {"relapses": [30, 0, 120, 64], "years": [21.5, 2.25, 80, 51]}
    frame = HistoricalControls(table, events="relapses", exposure="years").summary_frame()
    events, years = np.array(list(table.values()))
    np.testing.assert_allclose(frame["estimate"], events / years)
    np.testing.assert_allclose(frame["link_estimate"], np.log((events + 0.5) / years))
    np.testing.assert_allclose(frame["link_std_err"], (events + 0.5) ** -0.5)


MEANS = pd.DataFrame({"m": [-2.1, -0.8, -1.6, -3.0, -1.1], "s": 3.1, "n": [90, 120, 60, 150, 80]})


@pytest.mark.parametrize(
    ("spread", "role", "message"),
    [
        (MEANS.s / MEANS.n**0.5, "sd", "SDs may be standard errors"),
        (MEANS.s * 3, "std_err", "those may be SDs"),
        ([30, 900, 30, 30, 30], "sd", "'Study 2' is so far above .* a variance"),
    ],
)
def test_a_spread_of_the_wrong_kind(spread, role, message):
    assert HistoricalControls(MEANS, mean="m", sd="s", n="n").effective_size > 1
    with pytest.warns(DataWarning, match=message):
        HistoricalControls(MEANS.assign(s=spread), mean="m", n="n", **{role: "s"})


FOUR = [("Ash", 30, 120), ("Birch", 14, 80), ("Cedar", 33, 95), ("Elm", 15, 70)]
RATES = [("A", 23, 120.4), ("B", 12, 64.3), ("C", 19, 91.2), ("D", 9, 48.4), ("E", 39, 213.9)]
SURVIVAL = [("A", 0.612, 0.05), ("B", 0.548, 0.07), ("C", 0.661, 0.06), ("D", 0.583, 0.08)]
SCORES = [("A", -4.1, 9.1, 107), ("B", -5.2, 10.2, 44), ("C", -3.3, 8.8, 51), ("D", -6, 11, 39)]
COUNTS, TIMES = ("events", "n"), ("events", "exposure")
ESTIMATES, MEASURED = ("mean", "std_err"), ("mean", "sd", "n")


def of_rows(rows, roles):
    """Each row is a study's name, and then its figures. The tables below are synthetic."""
    table = pd.DataFrame(rows, columns=["study", *roles])
    return HistoricalControls(table, study="study", **{role: role for role in roles})


def queried(rows, roles, message):
    """Give the studies that the one warning names, which must not depend on the rows' order."""
    named = []
    for order in (rows, rows[::-1]):
        with pytest.warns(DataWarning, match=message):
            (doubt,) = of_rows(order, roles)._arms.doubts
        named.append(set(doubt.subject))
    assert named[0] == named[1]
    return named[0]


@pytest.mark.parametrize(
    ("rows", "roles", "total"),
    [
        (FOUR, COUNTS, (92, 365)),
        (FOUR, COUNTS, (63, 215)),  # of the first and the third
        (RATES, TIMES, (102, 538.3)),  # the exposures add up to 538.2
        (RATES, TIMES, (67, 353.5)),  # of the last three
        (SCORES, MEASURED, (-4.4, 9.6, 241)),
        (SURVIVAL, ESTIMATES, (0.608, 0.031)),
    ],
)
def test_a_sum_or_pool_of_other_rows_is_no_study(rows, roles, total):
    assert queried([*rows, ("Placebo", *total)], roles, "looks like a total") == {"Placebo"}
    with pytest.raises(ValueError, match="is the total of other rows"):
        of_rows([*rows, ("Subtotal (95% CI)", *total)], roles)


def test_a_review_with_subtotals_and_a_total():
    rows = [("Response", 92, 365), ("Adults", 44, 200), *FOUR[:2], ("Children", 48, 165), *FOUR[2:]]
    for order in (rows, sorted(rows)):
        assert queried(order, COUNTS, "total") == {"Response", "Adults", "Children"}


def test_subtotals_apart_from_their_rows():
    six = [*FOUR, ("Oak", 21, 88), ("Yew", 17, 73)]
    parts = {"Europe": six[:3], "America": six[3:]}
    sums = [(k, *np.sum([row[1:] for row in own], axis=0)) for k, own in parts.items()]
    for rows in ([*six, *sums], [sums[0], *six[::2], *six[1::2], sums[1]]):
        assert queried(rows, COUNTS, "total") == set(parts)
    assert queried([*six, sums[0]], COUNTS, "total") == {"Europe"}


def test_a_lost_sign_in_a_small_real_table():
    with pytest.warns(DataWarning, match="accounts for most"):
        means(changed(crohn(), "change", 36, row=2))


def test_the_pooled_rows_of_a_statsmodels_table():
    y, std_err = np.array([[-8.1, -6.0, -9.9, -8.3, -5.4], [0.8, 0.75, 0.81, 0.77, 0.75]])
    table = combine_effects(y, std_err**2, row_names=list("ABCDE")).summary_frame()
    HistoricalControls(table[:5], mean="eff", std_err="sd_eff")
    with pytest.raises(ValueError, match="'fixed effect' is the total"):
        HistoricalControls(table, mean="eff", std_err="sd_eff")
    with pytest.warns(DataWarning, match="counts as a study: 'random effect'"):
        HistoricalControls(table.iloc[[0, 1, 2, 3, 4, 6]], mean="eff", std_err="sd_eff")


def test_an_arm_that_is_listed_or_split_for_each_dose():
    thrice = [*FOUR, ("Low dose", 30, 120), ("High dose", 30, 120)]
    assert queried(thrice, COUNTS, "repeat") == {"Ash", "Low dose", "High dose"}
    # Chance could give these figures, but the names agree too.
    split = [("Ash, 20 mg", 15, 60), ("Ash, 40 mg", 15, 60), *FOUR[1:]]
    assert queried(split, COUNTS, "split .* add the parts") == {"Ash, 20 mg", "Ash, 40 mg"}


def test_two_small_trials_with_no_events_are_no_repeat():
    events, n = [0, 0, 4, 7, 3, 11, 5, 9, 6, 3], [15, 15, 42, 61, 30, 104, 55, 80, 73, 26]
    assert not of_rows(list(zip("ABCDEFGHIJ", events, n, strict=True)), COUNTS)._arms.doubts


@pytest.mark.parametrize(("studies", "risk", "step"), [(6, 0.3, 1), (15, 0.05, 5), (30, 0.3, 10)])
def test_chance_matches_are_seldom_queried(studies, risk, step):
    """Each of the four comparisons may err 1% of the time."""
    rng, names, warned = np.random.default_rng(0), tuple(f"Study {k}" for k in range(studies)), []
    for _ in range(150):
        n = step * np.ceil(rng.lognormal(4, 0.7, studies) / step)
        arms = ControlArms.of_risks(names, 1.0 * rng.binomial(n.astype(int), risk), n)
        warned.append(bool(row_notes(arms)))
    assert np.mean(warned) <= 0.04


def test_a_study_that_accounts_for_most_of_tau():
    changes, names = [-8.1, -7.4, -9.0, 8.3, -7.9, -8.6], "ABCDEF"
    rows = [
        (name, change, 8, 101 + 7 * k)
        for k, (name, change) in enumerate(zip(names, changes, strict=True))
    ]
    assert queried(rows, MEASURED, "accounts for most .* 0 without. Check its sign") == {"D"}
    # Study 7 accounts for all the spondylitis table's tau, but chance can explain it.
    assert risks(spondylitis().drop(6)).tau == 0 < risks().tau


@pytest.mark.parametrize(
    ("role", "name", "contents"),
    [
        ("sd", "SEM", "standard errors"),
        ("sd", "placebo_stdErr", "standard errors"),
        ("sd", "IQR", "intervals or ranges"),
        ("std_err", "vi", "variances"),
        ("std_err", "Change (SD)", "SDs"),
        ("mean", "median_change", "medians"),
        ("n", "Patient-years", "times at risk"),
        ("sd", "sd2i", None),
        ("sd", "SD (from SE)", None),
        ("sd", "disease_spread", None),
        ("std_err", "Std. Error", None),
        ("std_err", "s.e.", None),
        ("mean", "mean_or_median", None),
    ],
)
def test_a_column_whose_name_contradicts_its_role(role, name, contents):
    spread = {"std_err": "s"} if role == "std_err" else {"sd": "s"}
    table = MEANS.assign(s=MEANS.s / MEANS.n**0.5) if role == "std_err" else MEANS
    columns = {"mean": "m", "n": "n"} | spread
    table, columns = table.rename(columns={columns[role]: name}), columns | {role: name}
    with pytest.warns(DataWarning, match=f"look like {contents}") if contents else nullcontext():
        HistoricalControls(table, **columns)


def test_a_number_that_could_be_a_column_or_an_sd_is_refused():
    table = MEANS.set_axis([0, 2, 1], axis=1)
    with pytest.raises(ValueError, match=r"could be the column 2 .* write 2\.0"):
        HistoricalControls(table, mean=0, n=1, sd=2)
    assert HistoricalControls(table, mean=0, n=1, sd=2.0)._arms.patient_sd == pytest.approx(2)
    with pytest.raises(ValueError, match="Two arguments name the column 1"):
        HistoricalControls(table, events=1, n=1)


def test_a_point_for_thousands():
    rates = [("A", 230, 1.204), ("B", 120, 640), ("C", 190, 910), ("D", 90, 480), ("E", 390, 2.139)]
    assert queried(rates, TIMES, "same units.*thousands='.'") == {"A", "E"}
    assert queried([*SCORES, ("E", -4, 9, 2.000)], MEASURED, "thousands='.'") == {"E"}
    with pytest.raises(ValueError, match=r"thousands='\.'"):
        of_rows([*SCORES, ("E", -4, 9, 1.204)], MEASURED)


def test_fractional_events_in_a_time_at_risk():
    with pytest.raises(ValueError, match="round them, and multiply a rate by"):
        of_rows([*RATES, ("F", 40.3, 50)], TIMES)
