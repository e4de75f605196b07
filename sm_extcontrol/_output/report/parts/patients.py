"""Who was analysed, and who was left out."""

from ...._core.notes import series
from ...._core.numbers import counted
from ...text.sharing import Arm, SharedControls, arms_of
from ...text.wording import with_unit
from ..document import Block
from ..inputs import Entry, ReportInputs, table_by_arm

_NO_GROUP = {
    "other_arm": ("trial patient", "in other arms"),
    "external_not_control": ("external patient", "not on the control treatment"),
    "trial_unknown_arm": ("trial patient", "with no arm recorded"),
    "external_unknown_arm": ("external patient", "with no treatment recorded"),
    "unknown_source": ("record", "with no source"),
}


def blocks(inputs: ReportInputs) -> list[Block]:
    pools = inputs.pooled(lambda entry: _arms(entry, inputs.population))
    caption = "Patients by source and arm"
    tables = [table_by_arm(p, inputs.whose(p.analyses, caption), "Patients") for p in pools]
    pool_of = {label: pooled for pooled in pools for label in pooled.analyses}
    return [*tables, *inputs.paragraphs(lambda e: _exclusions(inputs, e, pool_of[e.label]))]


def _arms(entry: Entry, population: str | None) -> list[Arm]:
    about = entry.fit.description
    counts, outside = about.counts, about.counts.get("outside_subset", {})
    everyone = {
        group: analysed + counts["dropped"][group] + outside.get(group, 0)
        for group, analysed in counts["analysed"].items()
    }
    within = about.outside_subset and not outside
    rows = {
        "In the analysis subset" if within else "In the data": everyone,
        "Outside the analysis subset": outside,
        "Excluded for missing values": counts["dropped"],
        with_unit("Analysed", population): counts["analysed"],
        "Analysed with a missing outcome": counts.get("outcome_missing"),
    }
    present = [group for group, n in everyone.items() if n]
    columns = {g: {name: f"{n[g]:,}" for name, n in rows.items() if n} for g in present}
    return arms_of(entry.shown, columns)


def _exclusions(inputs: ReportInputs, entry: Entry, pooled: SharedControls) -> list[str]:
    """Account for the records that are in no column of the table."""
    about, texts = entry.fit.description, []
    counts = about.counts["left_out"] | about.counts["dropped"]
    firsts = [inputs.entries[arm.analyses[0]].fit.description for arm in pooled.treated]
    others = [each.counts for each in firsts if each.arm_labels != about.arm_labels]
    tabulated = sum(n["analysed"]["treated"] + n["dropped"]["treated"] for n in others)
    if tabulated <= counts["other_arm"]:
        counts["other_arm"] -= tabulated
    if about.outside_subset:
        n = counted(about.outside_subset, "record")
        texts.append(f"The analysis was restricted to a subset of the data, which left out {n}.")
    if about.outside_subset and "outside_subset" not in about.counts:
        texts.append("The table counts only those within the subset.")
    left = [
        f"{counted(counts[k], noun)} {why}" for k, (noun, why) in _NO_GROUP.items() if counts[k]
    ]
    return [*texts, f"The analysis also left out {series(left)}."] if left else texts
