import platform
from importlib.metadata import version

import matplotlib
import pytest

import sm_extcontrol

matplotlib.use("Agg")


@pytest.fixture(scope="session", autouse=True)
def record_versions(record_testsuite_property):
    """Say in a ``--junitxml`` file which installation was tested."""
    record_testsuite_property("sm_extcontrol", sm_extcontrol.__version__)
    record_testsuite_property("location", sm_extcontrol.__path__[0])
    record_testsuite_property("python", platform.python_version())
    record_testsuite_property("platform", platform.platform())
    for name in ("numpy", "scipy", "pandas", "patsy", "statsmodels"):
        record_testsuite_property(name, version(name))


@pytest.fixture(autouse=True)
def close_figures():
    yield
    from matplotlib import pyplot

    pyplot.close("all")
