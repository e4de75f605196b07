"""Say once what several analyses share: a text, or the column of an arm."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import zip_longest
from typing import Any, TypeVar

from .display import Display

K = TypeVar("K")
T = TypeVar("T", bound=Hashable)


def owners(items: Mapping[K, Iterable[T]]) -> dict[T, list[K]]:
    """List who has each distinct item that is not empty. The first items of all come first."""
    lists = {name: list(own) for name, own in items.items()}
    ordered = (item for row in zip_longest(*lists.values()) for item in row if item)
    return {item: [name for name in lists if item in lists[name]] for item in ordered}


@dataclass(eq=False)
class Arm:
    """A column of a table, or a curve of a plot."""

    name: str
    group: str  # "treated", "control" or "external"
    values: dict[Any, Any]
    analyses: list[str] = field(default_factory=list)

    def agrees(self, other: "Arm") -> bool:
        both = self.values.keys() & other.values.keys()
        same = all(self.values[key] == other.values[key] for key in both)
        return same and (self.name, self.group) == (other.name, other.group)


@dataclass(eq=False)
class SharedControls:
    """Analyses that have the same controls, such as doses, with each distinct arm once."""

    shown: Display  # of the first
    key: Hashable
    analyses: list[str] = field(default_factory=list)
    arms: list[Arm] = field(default_factory=list)

    @property
    def treated(self) -> list[Arm]:
        return [arm for arm in self.arms if arm.group == "treated"]

    @property
    def controls(self) -> list[Arm]:
        return [arm for arm in self.arms if arm.group != "treated"]

    def heading(self, arm: Arm) -> str:
        """Unlike arms that have one name are called by their analyses."""
        alike = sum(other.name == arm.name for other in self.treated)
        return "; ".join(arm.analyses) if arm.group == "treated" and alike > 1 else arm.name

    def _takes(self, key: Hashable, arms: Sequence[Arm]) -> bool:
        ours, theirs = self.controls, [arm for arm in arms if arm.group != "treated"]
        return key == self.key and len(ours) == len(theirs) and all(map(Arm.agrees, ours, theirs))

    def _add(self, name: str, arms: Sequence[Arm]) -> None:
        self.analyses.append(name)
        for arm in arms:
            known = next((each for each in self.arms if each.agrees(arm)), arm)
            if known is arm:
                self.arms.append(arm)
            known.values |= arm.values
            known.analyses.append(name)
        self.arms = self.treated + self.controls


def arms_of(shown: Display, values: Mapping[str, Mapping[Any, Any]]) -> list[Arm]:
    """Name each group's values."""
    names = {"external": "External controls"} | shown.groups
    return [Arm(names[group], group, dict(own)) for group, own in values.items()]


def pool(analyses: Iterable[tuple[str, Display, Hashable, list[Arm]]]) -> list[SharedControls]:
    """Join the analyses that have the same key, and controls whose values do not conflict."""
    pools: list[SharedControls] = []
    for name, shown, key, arms in analyses:
        if not arms:
            continue
        pooled = next((each for each in pools if each._takes(key, arms)), None)
        if pooled is None:
            pools.append(pooled := SharedControls(shown, key))
        pooled._add(name, arms)
    return pools
