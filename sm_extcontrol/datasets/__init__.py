"""Example data."""

from importlib.resources import files

import pandas as pd

__all__ = ["load_nsw_cps", "load_schizophrenia"]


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
