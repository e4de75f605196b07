"""Halves round as they do by hand, and users' text stays text in CSV and in plots."""

import csv
import io
from decimal import ROUND_HALF_UP, Decimal

import matplotlib.text
import pytest
from matplotlib.cbook import is_math_text

from sm_extcontrol import JointResults
from sm_extcontrol._core.numbers import number, probability, share
from sm_extcontrol._output.plots import canvas
from sm_extcontrol._output.text.summary_layout import cell
from sm_extcontrol._output.text.wording import significant

from ...examples import model, trial
from ..report.test_endpoints import SURVIVAL, long, timed


def by_hand(top, bottom, decimals):
    return str((Decimal(top) / bottom).quantize(Decimal(10) ** -decimals, ROUND_HALF_UP))


@pytest.mark.parametrize("n", [8, 16, 40, 80, 200, 400, 333, 2000])
def test_every_fraction_rounds_as_exact_decimals_do(n):
    for k in range(n // 50 + 1, n - 2):
        assert share(k / n) == f"{by_hand(100 * k, n, 1)}%"
        assert number(-k / n, 2) == by_hand(-k, n, 2)
        assert cell(k / n) == by_hand(k, n, 3)
        assert k / n < 0.06 or probability(k / n) == by_hand(k, n, 3)
    assert significant(1.125) == "1.13"


@pytest.mark.parametrize("name", ["=1+1", "+A1", "-2+3", " @SUM(A1)", "a,=1"])
def test_no_cell_of_a_csv_is_a_formula(name):
    res = model(trial().assign(id=range(320), Y=lambda d: -d.Y), subject="id").fit(
        cross_fit=True, max_drift=0.3
    )
    for summary in (JointResults({name: res}).summary(), res.summary(yname=name, full=True)):
        cells = [each for row in csv.reader(io.StringIO(summary.as_csv())) for each in row]
        assert any(each.lstrip("'") == name for each in cells)
        signed = [each for each in cells if each.lstrip().startswith(tuple("=+-@"))]
        assert min(float(each.rstrip("%")) for each in signed) < 0


def test_no_break_in_a_label_leaves_a_dollar_as_mathematics():
    visits = model(long(), "Y ~ x1", subject="id", visit="week").fit()
    times = model(timed(), SURVIVAL).fit()
    for start in ("", "x"):  # one of them puts a break between any escape's two characters
        text = start + "$" * 90 + "\x07"
        labels = dict.fromkeys(("outcome", "treated", "control", "week", "x1"), text)
        figures = [visits.plot_balance(labels=labels)]
        for plot in (visits.plot_visits, times.plot_survival, times.plot_forest):
            figures.append(plot(labels=labels, units=text))
        for figure in figures:
            for each in figure.findobj(matplotlib.text.Text):
                for line in each.get_text().split("\n"):
                    assert not is_math_text(line)
                    assert not {"\\", "\x07"} & set(line.replace(r"\$", ""))


def test_no_two_curves_share_a_style():
    styles = [canvas.arm_style("treated", k) for k in range(20)]
    styles += [canvas.arm_style(group, 0) for group in ("control", "external")]
    assert len({line["linestyle"] for line, _ in styles}) == len(styles)
    assert len({(line["color"], marker) for line, marker in styles}) == len(styles)
