"""Who was analysed, and who was left out."""

from collections.abc import Hashable, Mapping

from ..._common.notes import series
from ..._plots.display import Display, with_unit
from ..document import Table

_NO_ARM = {
    "other_arm": "trial patient{s} in other arms",
    "external_not_control": "external patient{s} not on the control treatment",
    "trial_unknown_arm": "trial patient{s} with no arm recorded",
    "external_unknown_arm": "external patient{s} with no treatment recorded",
    "unknown_source": "record{s} with no source",
}


def counts(shown: Display, population: str | None) -> Table:
    found = shown.fit.description.counts
    groups, outside = dict(shown.groups), found.get("outside_subset", {})
    if found["dropped"]["external"] or outside.get("external"):
        groups.setdefault("external", "External controls")
    everyone = {g: found["analysed"][g] + found["dropped"][g] + outside.get(g, 0) for g in groups}
    within = shown.fit.description.outside_subset and not outside
    lines = {
        "In the analysis subset" if within else "In the data": everyone,
        "Outside the analysis subset": outside,
        "Excluded for missing values": found["dropped"],
        with_unit("Analysed", population): found["analysed"],
        "Analysed with a missing outcome": found.get("outcome_missing"),
    }
    rows = [[label, *(f"{n[g]:,}" for g in groups)] for label, n in lines.items() if n]
    return Table.of("Patients by source and arm", ["Patients", *groups.values()], rows)


def controls_of(table: Table) -> Hashable:
    """Give all of a table of ``counts`` but its treated arm."""
    return tuple((name, *rest) for name, _, *rest in [table.header, *table.rows])


def side_by_side(tables: Mapping[str, Table]) -> Table:
    """Join the ``counts`` of analyses that have the same controls."""
    arms = {name: tuple(row[1] for row in table.rows) for name, table in tables.items()}
    columns = treated_columns({name: (t.header[1], arms[name]) for name, t in tables.items()})
    first = next(iter(tables.values()))
    rows = [
        [row[0], *(arms[name][k] for name in columns), *row[2:]] for k, row in enumerate(first.rows)
    ]
    return Table.of(first.caption, [first.header[0], *columns.values(), *first.header[2:]], rows)


def treated_columns(arms: Mapping[str, tuple[str, Hashable]]) -> dict[str, str]:
    """Choose an analysis, and a heading, for each distinct pair of an arm's name and its data.

    Unlike arms that have one name are headed by their analyses' names.
    """
    owners: dict[tuple[str, Hashable], list[str]] = {}
    for name, arm in arms.items():
        owners.setdefault(arm, []).append(name)
    named = len({heading for heading, _ in owners}) == len(owners)
    return {names[0]: arm[0] if named else "; ".join(names) for arm, names in owners.items()}


def exclusions(shown: Display) -> list[str]:
    """Account for the records that belong to none of the three groups."""
    about = shown.fit.description
    found = about.counts["left_out"] | about.counts["dropped"]
    parts = [
        f"{n:,} {label.format(s='s' * (n > 1))}"
        for key, label in _NO_ARM.items()
        if (n := found[key])
    ]
    text = []
    if outside := about.outside_subset:
        text.append(
            f"The analysis was restricted to a subset of the data, which left out {outside:,} "
            f"record{'s' * (outside > 1)}."
            + " The table counts only those within it."
            * ("outside_subset" not in about.counts)
        )
    if parts:
        text.append(f"The analysis also left out {series(parts)}.")
    return text
