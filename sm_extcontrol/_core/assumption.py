"""What an analysis assumes of the external controls, and what it then guarantees."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Assumption:
    """The options that allow the external controls' mean to be borrowed. By default it is not.

    Ask this object, never the options behind it. ``_input/assumption.py`` reads it,
    ``_estimators/borrowing`` computes with it, and ``_output/text/assumption.py`` words it.
    """

    max_drift: float | None = None
    heterogeneity: float | str | None = None  # "estimate", or a prespecified tau
    max_inflation: float = 4
    earlier_limits: bool = False  # stored before format 4, so only the type I error is capped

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
        """The prespecified SD between control arms' true means; None if it is to be estimated."""
        return None if isinstance(self.heterogeneity, str) else self.heterogeneity or 0.0

    @property
    def assumes_exchangeability(self) -> bool:
        """Whether ``heterogeneity`` was given, so that the level holds on average over trials."""
        return self.heterogeneity is not None

    @property
    def needs(self) -> list[str]:
        """The assumptions beyond randomization, named as in the columns of ``compare``."""
        made = {
            "drift_bound": bool(self.edges),
            "exchangeable_studies": self.assumes_exchangeability,
        }
        return [name for name in made if made[name]]

    @property
    def arguments(self) -> str:
        """The arguments that made the assumption, quoted for a message's remedy."""
        given = [
            f"`{name}`" for name in ("max_drift", "heterogeneity") if vars(self)[name] is not None
        ]
        return " and ".join(given)

    @property
    def or_remove(self) -> str:
        """The end of a remedy that offers to drop the assumption; empty if none was made."""
        return f", or remove {self.arguments}" if self.borrows else ""

    @property
    def edges(self) -> tuple[float, ...]:
        """The least and the greatest drift that ``max_drift`` allows; empty with no bound."""
        return () if self.max_drift is None else (-self.max_drift, self.max_drift)

    def error_limits(self, level: float) -> tuple[float, float]:
        """Give the type I error of a test at ``level``: if the assumption holds, and at worst."""
        return level, min(level * self.max_inflation, 1.0) if self.borrows else level
