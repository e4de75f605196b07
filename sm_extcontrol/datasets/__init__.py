"""Example data."""

from importlib.resources import files

import pandas as pd

__all__ = ["load_nsw_cps", "load_rare_disease", "load_rare_disease_tables", "load_schizophrenia"]


def load_nsw_cps() -> pd.DataFrame:
    """Load the National Supported Work experiment, with survey controls.

    This is real data. 445 men were randomized, 185 of them to a job training programme,
    so the propensity is 185 / 445. The 15,992 external controls, from the Current
    Population Survey, are known not to be exchangeable with them.

    Returns
    -------
    DataFrame
        ``S`` (1 in the experiment), ``A`` (1 if trained), ``age``, ``educ`` (years of
        school), the indicators ``black``, ``hisp``, ``marr`` and ``nodegree``, and
        earnings in dollars: ``re74``, ``re75`` and the outcome, ``re78``.

    References
    ----------
    LaLonde (1986) and Dehejia and Wahba (1999), as distributed in the ``causaldata``
    package.
    """
    return _read("nsw_cps.csv")


def load_rare_disease() -> pd.DataFrame:
    """Load a synthetic small trial in a muscle disease, with a registry as external controls.

    No row is a real patient, and the seed was not chosen for its result. 40 patients have the
    drug and 20 placebo, so the propensity is 2 / 3; the registry has 300. In truth the drug adds
    25 metres, the drift is 3 metres, and the residual SD is 35.

    Returns
    -------
    DataFrame
        ``id``, ``S`` (1 in the trial) and ``A`` (1 if treated). The outcomes at one year are
        ``walk_change`` (six-minute walk, metres) and ``fvc_change`` (lung capacity, points of
        percent predicted). The covariates are ``age``, ``sex``, ``bmi``, ``duration`` (years),
        the indicators ``severe_variant``, ``steroid`` and ``walking_aid``, ``walk0``, ``fvc0``,
        ``strength`` (a score), ``stairs`` (seconds to climb four) and ``ck`` (creatine kinase).
    """
    trial, registry = load_rare_disease_tables()
    trial = trial.assign(S=1, A=1 * (trial["arm"] == "Drug")).drop(columns="arm")
    recoded = {"steroid": 2 - registry["steroid"], "duration": (registry["duration"] / 12).round(1)}
    return pd.concat([trial, registry.assign(S=0, A=0, **recoded)], ignore_index=True)


def load_rare_disease_tables() -> tuple[pd.DataFrame, pd.DataFrame]:
    """Load the synthetic patients of :func:`load_rare_disease` as two tables, coded differently.

    Returns
    -------
    trial : DataFrame
        It has ``arm``, "Drug" or "Placebo", in place of ``S`` and ``A``.
    registry : DataFrame
        Its ``duration`` is in months, and its ``steroid`` is 1 for yes and 2 for no.
    """
    return _read("rare_disease_trial_synthetic.csv"), _read("rare_disease_registry_synthetic.csv")


def load_schizophrenia() -> pd.DataFrame:
    """Load a synthetic schizophrenia trial with external controls.

    No row is a real patient. The data was generated to resemble the baseline table of
    Karlsson et al., whose own data is restricted: 97 treated patients, 91 trial controls
    and 111 external controls. Only each group's means, SDs and counts follow the paper;
    the correlations are invented.

    Returns
    -------
    DataFrame
        ``Y`` (PANSS total at week 6), ``age``, ``sex`` (1 if female), ``race`` (1 if
        white), ``panss0`` (PANSS total at baseline), ``S`` (1 in the trial) and ``A``
        (1 if treated).
    """
    return _read("schizophrenia_synthetic.csv")


def _read(name: str) -> pd.DataFrame:
    with (files(__name__) / name).open("rb") as file:
        return pd.read_csv(file)
