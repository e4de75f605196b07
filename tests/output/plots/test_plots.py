"""The plots draw the numbers of the tables."""

import io
import re
import sys

import numpy as np
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose

from sm_extcontrol import (
    JointResults,
    PaperScenario,
    plot_results,
    power_grid,
    results_table,
    simulate,
)

from ...examples import model, trial

SHOWN = ["unadjusted", "ipw", "ancova", "trial_only", "optimized", "combined", "pooling"]
SHOWN += ["test_then_pool", "selective_borrowing", "dynamic_borrowing"]


def texts(ax):
    return [text.get_text() for text in ax.texts]


def markers(ax, *shapes):
    return [line.get_xydata() for line in ax.lines if line.get_marker() in shapes]


@pytest.mark.parametrize(("effect", "scale"), [("difference", "linear"), ("log_ratio", "log")])
def test_forest(effect, scale):
    res = model(trial()).fit(effect)
    ax, table = res.plot_forest().axes[0], res.compare(SHOWN)
    shown = np.exp(table["estimate"]) if scale == "log" else table["estimate"]
    assert ax.get_xscale() == scale
    assert_allclose([xy[0, 0] for xy in markers(ax, "o", "D")], shown[:6])
    assert_allclose([xy[0, 0] for xy in markers(ax, "s")], shown[table["needs_exchangeability"]])


@pytest.mark.parametrize(
    ("better", "left", "right"),
    [
        (None, "Higher proportion with Placebo", "Higher proportion with Drug"),
        ("lower", "Favours Drug", "Favours Placebo"),
        ("higher", "Favours Placebo", "Favours Drug"),
    ],
)
def test_a_forest_names_its_sides_and_counts_events(better, left, right):
    data = trial("binomial")
    res = model(data, family="binomial").fit()
    ax = res.plot_forest(labels={"treated": "Drug", "control": "Placebo"}, better=better).axes[0]
    sides = {text.get_ha(): text.get_text() for text in ax.texts if text.xy == (0, 0)}
    assert sides == {"right": f"\u2190 {left}", "left": f"{right} \u2192"}
    assert f"Drug {data.query('A == 1').Y.sum()}/60" in " ".join(texts(ax))
    assert markers(ax, "D")[0][0, 0] == pytest.approx(100 * res.params["combined"])
    assert "percentage points" in ax.get_xlabel()


@pytest.mark.parametrize("option", ["prognostic", "cross_fit"])
def test_more_than_two_components_show_their_weights(option):
    res = model(trial()).fit(**{option: True})
    assert_allclose([bar.get_width() for bar in res.plot_lambda().axes[0].patches], res.weights)


def test_the_chosen_lambda_is_the_curves_minimum():
    res = model(trial()).fit()
    ax = res.plot_lambda().axes[0]
    (chosen, least), (grid, curve) = markers(ax, "D")[0][0], ax.lines[0].get_data()
    assert chosen == res.lambda_
    assert least <= curve[(grid >= 0) & (grid <= 1)].min() + 1e-9
    assert least == pytest.approx(np.interp(chosen, grid, curve), abs=0.01)


def test_balance_and_overlap():
    res = model(trial().rename(columns={"x1": "$a^$"}), 'Y ~ Q("$a^$") + site').fit()
    figure = res.plot_balance()
    figure.savefig(io.BytesIO())  # the name would be bad mathtext
    for shape, column in (("s", "smd_before"), ("o", "smd_after")):
        assert_allclose(
            sorted(markers(figure.axes[0], shape)[0][:, 0]), sorted(res.balance()[column])
        )
    shares = [steps.get_data().values.sum() for steps in res.plot_overlap().axes[0].patches]
    assert_allclose(shares, [100, 100])


def test_every_plot_draws_on_the_axes_given():
    res = model(trial()).fit()
    grid = power_grid(
        PaperScenario("B", true_effect=2), n_trial=[30, 60], drift=[0, 1], reps=5, rng=0
    )
    for plot in (
        *(res.plot_forest, res.plot_overlap, res.plot_balance, res.plot_lambda),
        *(grid.plot_power, grid.plot_type1_error, simulate(PaperScenario("B"), 9).plot_lambda),
        lambda ax: plot_results([res], ax),
    ):
        figure, (other, ax) = pyplot.subplots(2)
        assert plot(ax=ax) is figure
        assert ax.has_data()
        assert not other.has_data()
    first = grid.summary_frame().query("method == 'trial_only' and drift == 0")
    assert_allclose(
        grid.plot_power().axes[0].lines[0].get_xydata().astype(float), first[["n_trial", "power"]]
    )


def test_a_forest_fits_on_the_callers_figure():
    figure, ax = pyplot.subplots()
    model(trial()).fit().plot_forest(ax)
    figure.draw_without_rendering()
    assert all(figure.bbox.contains(*corner) for corner in ax.get_tightbbox().corners())


def test_several_results():
    data = trial()
    fits = {sex: model(data[data.sex == sex], "Y ~ x1").fit() for sex in (0, 1)}
    table = results_table(fits, alpha=0.1).set_index(["analysis", "estimator"])
    assert_allclose(table.loc[1, "ci_lower"], fits[1].conf_int(0.1)[0])
    drawn = [xy[0, 0] for xy in markers(plot_results(fits).axes[0], "D")]
    assert_allclose(drawn, table.xs("combined", level=1)["estimate"])
    with pytest.raises(ValueError, match="passing a dict"):
        results_table(list(fits.values()))


def test_an_axis_has_one_unit_and_one_rounding():
    data = trial().assign(Z=lambda d: 100 * d.Y + d.x1, id=range(320))
    fits = {name: model(data, f"{name} ~ x2").fit() for name in "YZ"}
    kinds = {name: model(data, subject="id").fit(name) for name in ("difference", "log_ratio")}
    assert len(plot_results(fits).axes) == 2
    assert [ax.get_xscale() for ax in plot_results(JointResults(kinds)).axes] == ["linear", "log"]
    with pytest.raises(ValueError, match="mixes the effects"):
        plot_results(kinds)
    (ax,) = plot_results(fits, units={"Y": "mm", "Z": "mm"}).axes
    assert {len(n) for text in texts(ax) for n in re.findall(r"\.(\d+)", text)} == {2}
    with pytest.raises(ValueError, match="several outcomes"):
        plot_results(fits, units="mm")
    with pytest.raises(ValueError, match="`better` names 'y'"):
        plot_results(fits, better={"y": "lower"})
    # As in ADaM, where every endpoint has the same column.
    alike = {name: model(data.assign(CHG=data[name]), "CHG ~ x2", subject="id") for name in "YZ"}
    figure, ax = pyplot.subplots()
    assert plot_results({name: each.fit() for name, each in alike.items()}, ax) is figure
    assert len(figure.axes) == 2


@pytest.mark.parametrize("library", ["matplotlib", "jinja2", "tabulate"])
def test_a_missing_library_gives_the_install_command(library, monkeypatch, tmp_path):
    for name in [library, *(name for name in sys.modules if name.startswith(f"{library}."))]:
        monkeypatch.setitem(sys.modules, name, None)
    with pytest.raises(ImportError, match=f"pip install {library}"):
        model(trial()).fit().report(tmp_path / "report.md")
    assert not list(tmp_path.iterdir())


def test_a_far_wider_interval_is_cut_with_arrows():
    res = model(trial().assign(Y=lambda d: d.Y + 100)).fit()
    table, ax = res.compare(["unadjusted", "ipw"]), res.plot_forest().axes[0]
    (low, high), limits = ax.get_xlim(), table[["ci_lower", "ci_upper"]].to_numpy()
    assert limits[1, 0] < low < limits[0, 0] < limits[0, 1] < high < limits[1, 1]
    assert [xy[0, 0] for xy in markers(ax, "<", ">")] == [low, high]
