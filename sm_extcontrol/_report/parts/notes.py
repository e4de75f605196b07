"""Restate a fit's notes for a reader who does not run the software.

A note's first sentence is its finding, which is always kept. Of the others, those that tell the
programmer what to do are removed: they are commands, or they name an argument or a function.
"""

import re
from collections.abc import Iterable

from ..._common.notes import Note
from ..._plots.labels import Labels
from ..._text import wording
from ..document import Block, Bullets, Paragraph

_COMMAND = re.compile(
    r"(?:(?:if|for|to) [^,]*, )?"
    r"(?:add|adjust|ask|call|centre|check|choose|compare|confirm|consider|convert|correct|drop"
    r"|fill|fit|give|impute|keep|leave|look|make|merge|model|name|pass|prefer|put|raise|recode"
    r"|refit|remove|report|replace|rescale|return|run|say|see|set|state|try|use|write) ",
    re.IGNORECASE,
)
_CODE = re.compile(r"`|\w=\S|\w\(\)")
# The user's names and levels, which are never taken for prose or code.
_QUOTED = re.compile(r"""(?<!\w)('(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")(?!\w)""")
_HIDDEN = "\0"
_WORDS = {
    "Left out: ": "The analysis left out ",
    "Left out by `subset`: ": "The analysis subset left out ",
    "Left out of `trial_terms`,": "Some terms for the trial alone were left out,",
    "`propensity`": "the stated probability of treatment",
    "`dropout` model": "model for missing outcomes",
    "`dropout` weights": "weights for missing outcomes",
    "`trial_terms`": "the list of terms for the trial alone",
    "`subset`": "the analysis subset",
    "pooled control model (h)": "optimized estimator's control model",
    "the answer": "the primary estimate",
    "ValueError: ": "",
}
_METHOD = re.compile(rf"\b(?:{'|'.join(name for name in wording.METHODS if '_' in name)})\b")


def finding(text: str, labels: Labels) -> str:
    """Keep what a message found, in the user's words, and none of its advice."""
    parts = _QUOTED.split(re.sub(r"effect='\w+'", "the effect", text))
    prose, quoted = _HIDDEN.join(parts[::2]), iter(parts[1::2])
    kept = []
    for k, sentence in enumerate(re.split(r"(?<=\.) (?=[A-Z`\0]|\w+[=(])", prose)):
        names = [next(quoted)[1:-1] for _ in range(sentence.count(_HIDDEN))]
        sentence = _without_remedy(sentence)
        for code, words in _WORDS.items():
            sentence = sentence.replace(code, words)
        if k and (_COMMAND.match(sentence) or _CODE.search(sentence)):
            continue
        sentence = sentence.replace("`", "")
        sentence = _METHOD.sub(lambda name: wording.METHODS[name[0]].lower(), sentence)
        first, *rest = wording.sentence_case(sentence).split(_HIDDEN)
        shown = (f"\u201c{labels.column(name)}\u201d" for name in names)
        kept.append(first + "".join(name + after for name, after in zip(shown, rest, strict=False)))
    return " ".join(kept)


def _without_remedy(sentence: str) -> str:
    """Cut a command that follows a colon or a semicolon, and close what that leaves open."""
    for mark in re.finditer("[:;] ", sentence):
        if _COMMAND.match(sentence, mark.end()):
            sentence = sentence[: mark.start()]
            break
    if sentence.count("(") > sentence.count(")"):
        return f"{sentence.rstrip('.')})."
    return sentence if sentence.endswith(".") else f"{sentence}."


def restated(notes: Iterable[Note], labels: Labels, prefix: str = "") -> list[Note]:
    return [Note(note.kind, prefix + finding(note.text, labels)) for note in notes]


def warnings_of(notes: Iterable[Note]) -> list[str]:
    """Give the warnings that are both counted and listed."""
    return list(dict.fromkeys(note.text for note in notes if note.warns))


def count_of_warnings(notes: Iterable[Note], listed: bool) -> list[Block]:
    n = len(warnings_of(notes))
    where = "listed under \u201cWarnings and notes\u201d" if listed else "not listed in this report"
    return [Paragraph(f"The analysis raised {n} warning{'s' * (n > 1)}, {where}.")] if n else []


def list_of_notes(notes: list[Note]) -> list[Block]:
    items = [f"Warning {k}: {text}" for k, text in enumerate(warnings_of(notes), 1)]
    blocks: list[Block] = [] if items else [Paragraph("The analysis raised no warnings.")]
    items += dict.fromkeys(f"Note: {note.text}" for note in notes if not note.warns)
    return [*blocks, Bullets(items)] if items else blocks
