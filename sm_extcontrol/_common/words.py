"""What summaries, reports and protocols say about one kind of outcome."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple


class Statistic(NamedTuple):
    """A row of the table of observed outcomes. It is left out if the fit lacks one of its keys.

    The template's fields are keys of ``Response.summarize``, and each says how it is written:
    ``count``; ``share``, a count as a percentage of ``n``; ``percent``; ``mean``, like an arm's
    mean; ``time``; ``median``, a time that is "NR" if it is not reached; or ``exact``. The label
    can have fields too, which take the trial controls' values. ``{unit}`` is the user's unit.
    """

    label: str
    template: str
    unit: str = ""  # after the label: "outcome" for the user's unit, or "mean" for the means'


class Imputation(NamedTuple):
    """How missing outcomes are completed. Each text is of whole sentences."""

    name: str
    assumption: str
    method: str
    at_random: bool = True


@dataclass(frozen=True)
class Words:
    """One endpoint's wording. An ``Effect`` adds its own ``method`` and ``assumption``."""

    title: str  # such as "time to event"
    observed: tuple[Statistic, ...]
    opening: str  # of the sentence on the observed outcomes, which goes on with each arm's
    brief: str  # a template as in ``Statistic``
    observed_note: str = ""  # under their table
    assumption: str = ""  # beyond randomization, in sentences
    handling: str = ""  # of incomplete follow-up, in a sentence for the estimand's table
    regression: str = "linear"  # the kind of the working models
    measured: bool = True  # the user's unit is the outcome's, and not that of a time at risk
    per_time: bool = False  # the means are events per unit of time
    timed: bool = False  # the outcome is a time, whose expression is no name for a reader
    curve: str = ""  # the name of ``Response.curve``, in the plural
    curve_axis: str = ""
    imputations: Mapping[str, Imputation] = field(default_factory=dict, hash=False)  # by option
