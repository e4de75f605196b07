"""The summary, the bundled data and the command line."""

import html
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.iolib.summary import Summary

from sm_extcontrol import datasets
from sm_extcontrol.__main__ import main
from sm_extcontrol._core.numbers import p_equals

from ...data import make_schizophrenia
from ...examples import FORMULA, flat, model, trial
from ...published import risks
from ..report.test_endpoints import SURVIVAL, timed


def test_shows_the_model_and_the_answer():
    res = model(trial()).fit()
    assert isinstance(res.summary(), Summary)
    text, row = flat(res.summary()), res.summary_frame().loc["combined"]
    for part in (
        FORMULA,
        "Family: gaussian",
        "Estimand: difference in means",
        "Trial, treated: 60",
        "Trial, control: 60",
        "External controls: 200",
        "Covariance Type: small-sample",
        f"Lambda: {res.lambda_:.3f}",
        f"combined {row.estimate:.4f} {row.std_err:.3f}",
        f"Answer: the difference in means is {row.estimate:.3f} "
        f"(95% CI {row.ci_lower:.3f} to {row.ci_upper:.3f}; {p_equals(row.pvalue)})",
    ):
        assert part in text
    change = (res.bse.iloc[2] / res.bse.iloc[0]) ** 2 - 1
    assert f"Variance vs trial-only: {change:+.1%}" in flat(res.summary(full=True))
    assert str(res.model.summary()) == str(res.summary())


def test_says_how_many_patients_the_gain_is_worth():
    res = model(trial(n_trial=40), "Y ~ (x1 + x2 + sex)**2").fit()
    best = res.compare(["unadjusted", "ancova", "trial_only"])["std_err"].min()
    worth = 40 * ((best / res.bse["combined"]) ** 2 - 1)
    assert f"worth about {worth:.0f} more randomized patient" in flat(res.summary())


def test_exponentiates_ratios_and_takes_alpha():
    res = model(trial("binomial"), family="binomial").fit("log_odds_ratio")
    low, high = np.exp(res.conf_int(0.1).loc["combined"])
    text = flat(res.summary(alpha=0.1))
    assert f"exp(combined) {np.exp(res.params['combined']):.4f} {low:.3f} {high:.3f}" in text
    assert "odds ratio [0.05 0.95]" in text
    assert "90% CI" in text


@pytest.mark.parametrize("scale", [1e-30, 1e-5, 1.0, -1e4, 1e30])
def test_fits_80_columns_and_never_shows_an_error_as_zero(scale):
    name = "a_very_long_outcome_name_" * 5
    data = trial().assign(**{name: lambda d: d.Y * scale})
    res = model(data, f"{name} ~ (x1 + x2)**2 + sex", propensity="~ x1", strata="site").fit(
        prognostic=True
    )
    summary = res.summary(title="Long " * 30, alpha=0.0001234, xname=["n" * 70, "b", "c", "d"])
    assert max(map(len, str(summary).splitlines())) <= 80
    assert_allclose(float(summary.tables[1].data[-1][2]), res.bse["combined"], rtol=0.01)


def test_users_text_stays_text():
    name = r"<b>50%_$\input{x}&"
    summary = model(trial()).fit().summary(yname=name, title=name)
    for page in (summary.as_html(), summary._repr_html_(), summary.tables[0].as_html()):
        assert html.escape(name) in page
        assert "<b>" not in page
    assert r"\textless{}b\textgreater{}50\%\_\$\textbackslash{}input\{x\}\&" in summary.as_latex()
    assert name in summary.as_csv()


def test_the_synthetic_trial_follows_the_papers_table():
    data = datasets.load_schizophrenia()
    assert list(data) == ["Y", "age", "sex", "race", "panss0", "S", "A"]
    for (s, a), (n, *moments, women, white) in make_schizophrenia.TABLE.items():
        group = data[(data.S == s) & (data.A == a)]
        assert (len(group), group.sex.sum(), group.race.sum()) == (n, women, white)
        assert_allclose(group[["Y", "age", "panss0"]].agg(["mean", "std"]).T, moments, atol=0.1)


def test_real_data_recovers_the_experimental_benchmark():
    data = datasets.load_nsw_cps()
    formula = "re78 ~ age + educ + black + hisp + marr + nodegree + re74 + re75"
    res = model(data, formula, propensity=185 / 445).fit()
    assert res.nobs == 16_437
    # Dehejia and Wahba's experimental difference in means is $1,794.
    assert round(res.compare("unadjusted")["estimate"].item()) == 1794
    assert abs(res.params["combined"] - 1794) < res.bse["combined"] / 2


def test_command_line(capsys, tmp_path):
    main(["--report", str(tmp_path / "out.html")])
    assert "Synthetic schizophrenia trial" in capsys.readouterr().out
    assert "Synthetic schizophrenia trial" in (tmp_path / "out.html").read_text()
    with pytest.raises(SystemExit):
        main(["--report", str(tmp_path / "out.pdf")])
    assert "'.html', '.md', '.tex'" in capsys.readouterr().err


def test_the_answer_comes_first_and_the_summary_is_short():
    plain = model(trial()).fit()
    times, bound = model(timed(), SURVIVAL), {"cross_fit": True, "max_drift": 0.1}
    hazard = times.fit(alternative="smaller", **bound)
    mean = times.fit("rmst_difference", at=12, alternative="larger", **bound)
    for res, most in ((plain, 30), (hazard, 45), (mean, 45)):
        short, full = res.summary(), res.summary(full=True)
        assert str(short).splitlines()[2].startswith("Answer:")
        assert len(str(short).splitlines()) <= most
        assert short.as_html().startswith("<p>Answer:")
        assert short.tables[1].data == full.tables[1].data
    rows = plain.summary().tables[2].data[1:]
    assert [row[0] for row in rows] == ["treated", "control_combined"]
    means = plain.means.estimate
    assert_allclose([float(row[1]) for row in rows], means[["treated", "control_combined"]], 1e-4)
    assert [row[0] for row in plain.summary(full=True).tables[2].data[1:]] == list(means.index)


def test_only_a_fit_without_cross_fitting_points_to_it():
    built = model(trial())
    assert "primary analysis, use fit(cross_fit=True)" in flat(built.fit().summary())
    assert "primary analysis" not in flat(built.fit(cross_fit=True).summary())


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="It needs pdflatex.")
@pytest.mark.filterwarnings("ignore::sm_extcontrol.ExternalControlWarning")
def test_the_full_summary_fits_a_latex_page(tmp_path):
    name = "a_long_name_for_the_outcome_" * 3
    small = trial().assign(**{name: lambda d: d.Y * 1e-5})
    arms = pd.DataFrame({"trial": [f"A long name for the earlier study, {k}" for k in range(60)]})
    arms = arms.assign(patients=100 + np.arange(60), responders=45 + np.arange(60) * 7 % 31)
    published = model(trial("binomial"), family="binomial", published=risks(arms))
    fits = (
        model(small, f"{name} ~ x1+x2+sex+x1:x2+x1:sex+x2:sex+I(x1**2)+I(x2**2)").fit(),
        model(timed(), SURVIVAL).fit("rmst_difference", at=12, cross_fit=True, max_drift=0.1),
        published.fit("log_odds_ratio", cross_fit=True, heterogeneity="estimate"),
    )
    body = "\n\n".join(res.summary(full=True).as_latex() for res in fits)
    preamble = r"\documentclass{article}\usepackage[T1]{fontenc}\begin{document}"
    (tmp_path / "page.tex").write_text(preamble + body + r"\end{document}", "utf-8")
    command = ["pdflatex", "-no-shell-escape", "-draftmode", "-interaction=nonstopmode", "page.tex"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, check=True)
    assert b"Overfull" not in done.stdout


@pytest.mark.filterwarnings("ignore::sm_extcontrol.ExternalControlWarning")
@pytest.mark.parametrize(("shift", "said"), [(-1.0, ["lower"]), (0.0, []), (1.0, ["higher"])])
def test_the_drift_has_a_direction_only_if_its_interval_excludes_zero(shift, said):
    text = flat(model(trial(drift=shift)).fit(cross_fit=True, max_drift=0.1).summary())
    assert "drift (trial controls minus external controls)" in text
    assert [word for word in ("lower", "higher") if f"have a {word} mean" in text] == said
