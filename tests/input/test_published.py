"""Tables of published control arms, as people type them."""

import io

import numpy as np
import pandas as pd
import pytest

from sm_extcontrol import DataWarning, HistoricalControls, InferenceWarning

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

    with pytest.raises(ValueError, match="'Total' is the total of the others"):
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
