"""What an analysis assumes of the external controls, and what it then guarantees."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Assumption:
    """The options that let the external mean stand in for controls. By default none does.

    Ask this object, never the options behind it. ``_input/assumption.py`` reads it,
    ``_estimators/borrowing`` computes with it, and ``_output/text/assumption.py`` words it.
    """

    max_drift: float | None = None
    heterogeneity: float | str | None = None  # "estimate", or a prespecified tau
    max_inflation: float = 4
    earlier_limits: bool = False  # as in ``Options``: with no floor under the power

    @property
    def borrows(self) -> bool:
        """Whether anything is assumed. If so, ``robust`` is the answer that assumes nothing."""
        return self.max_drift is not None or self.heterogeneity is not None

    @property
    def bound(self) -> float:
        """The largest systematic drift that the answer allows for."""
        return self.max_drift or 0.0

    @property
    def tau(self) -> float | None:
        """The SD between control arms' true means; None if the sources are to show it."""
        return None if isinstance(self.heterogeneity, str) else self.heterogeneity or 0.0

    @property
    def assumes_exchangeability(self) -> bool:
        """Whether ``heterogeneity`` was given, so that the level holds on average over trials."""
        return self.heterogeneity is not None

    @property
    def needs(self) -> list[str]:
        """What the answer needs beyond randomization, as ``compare`` heads its columns."""
        made = {
            "drift_bound": bool(self.edges),
            "exchangeable_studies": self.assumes_exchangeability,
        }
        return [name for name in made if made[name]]

    @property
    def arguments(self) -> str:
        """What a message should tell the user to remove."""
        given = [
            f"`{name}`" for name in ("max_drift", "heterogeneity") if vars(self)[name] is not None
        ]
        return " and ".join(given) or "`max_drift`"

    @property
    def edges(self) -> tuple[float, ...]:
        """The drifts at which the assumption only just holds; none if it names no drift."""
        return () if self.max_drift is None else (-self.max_drift, self.max_drift)

    def error_limits(self, level: float) -> tuple[float, float]:
        """Give the type I error of a test at ``level``: if the assumption holds, and at worst."""
        return level, min(level * self.max_inflation, 1.0) if self.borrows else level
