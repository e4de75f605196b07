"""Software, formulas, seeds and hashes: what it takes to repeat the analysis."""

from ..document import Block, Bullets
from ..inputs import Entry, ReportInputs


def blocks(inputs: ReportInputs) -> list[Block]:
    return [Bullets(inputs.texts(_facts))]


def _facts(entry: Entry) -> list[str]:
    fit, about = entry.fit, entry.fit.description
    seeds = {
        "bootstrap": fit.options.seed,
        "randomization test": fit.randomization and fit.randomization.seed,
    }
    facts = {
        "Software": ", ".join(f"{name} {version}" for name, version in fit.versions.items()),
        "Outcome model": about.formula,
        "Terms for the trial alone": about.trial_terms,
        "Participation model": about.participation,
        "Probability of treatment": str(about.propensity),
        "Dropout model": about.dropout,
        "Random seed": ", ".join(f"{n} ({use})" for use, n in seeds.items() if n is not None),
        "SHA-256 of the analysed data": entry.material.sha256,
    }
    if entry.subgroups and not entry.material.sha256:
        facts["SHA-256 of all patients' data"] = "see the report of the whole analysis"
        for name, _, lines in entry.subgroups.variables():
            facts |= {f"SHA-256 of {name} = {line.label}": line.member.sha256 for line in lines}
    return [f"{name}: {value}" if value else "" for name, value in facts.items()]
