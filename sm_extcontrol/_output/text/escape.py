"""Keep users' text as text in each format."""

import html as _html
import re
import textwrap
import unicodedata

_LATEX = {
    **{char: f"\\{char}" for char in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
    '"': r"\textquotedbl{}",
    # After a row's \\ or an \item, these would start an argument.
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    "\u2264": r"$\leq$",
    "\u2265": r"$\geq$",
    "\u2260": r"$\neq$",
    "\u2248": r"$\approx$",
    "\u2212": "$-$",
    "\u0394": r"$\Delta$",
    "\u03a3": r"$\Sigma$",
    "\u03a9": r"$\Omega$",
    **{
        unicodedata.lookup(f"GREEK SMALL LETTER {name.replace('lambda', 'lamda')}"): f"$\\{name}$"
        for name in (
            *("alpha", "beta", "gamma", "delta", "epsilon", "zeta", "eta", "theta", "iota"),
            *("kappa", "lambda", "mu", "nu", "xi", "pi", "rho", "sigma", "tau", "upsilon"),
            *("phi", "chi", "psi", "omega"),
        )
    },
}
# pdflatex's standard fonts stop at about here.
_PDFLATEX = re.compile(
    "[ -~\u00a0-\u0125\u0128-\u0137\u0139-\u013e\u0141-\u0148\u014a-\u0165\u0168-\u017e"
    "\u2013\u2014\u2018\u2019\u201c\u201d\u2026\u20ac]"
)
# With those that reverse the direction of the text after them.
_CONTROLS = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")
_NUMBER = re.compile(r"[+-](inf|[\d,]*\.?\d+(e[+-]?\d+)?%?)")
_UNENCODABLE = re.compile("[\ud800-\udfff\ufffe\uffff]")


def one_line(text: object) -> str:
    """Turn line breaks and other control characters into spaces."""
    return _UNENCODABLE.sub("\ufffd", _CONTROLS.sub(" ", str(text)))


def html(text: object) -> str:
    return _html.escape(one_line(text))


def latex(text: object) -> str:
    """Escape for pdflatex. A character that it cannot set appears as its code point."""

    def character(char: str) -> str:
        return _LATEX.get(char) or (
            char if _PDFLATEX.match(char) else f"{{[}}U+{ord(char):04X}{{]}}"
        )

    escaped = "".join(map(character, unicodedata.normalize("NFC", one_line(text))))
    escaped = re.sub(r"-(?=-)|,(?=,)", r"\g<0>{}", escaped)  # no ligatures
    return re.sub(r"(?<![^ (])-(?=\d)", "$-$", escaped)


def markdown(text: object) -> str:
    escaped = _html.escape(one_line(text).strip(), quote=False)
    escaped = re.sub(r"[\\`*_\[\]|~$#^{}@]|:(?=//)|(?<=www)\.", r"\\\g<0>", escaped)
    # At the start of a line these would open a list or a rule.
    return re.sub(r"^(\d*)([-+.)=])(?!\d)", r"\1\\\2", escaped)


def csv(text: object) -> str:
    """Put an apostrophe before what a spreadsheet would run as a formula. Numbers stay numbers."""
    line = one_line(text)
    runs = line.lstrip().startswith(tuple("=+-@")) and not _NUMBER.fullmatch(line)
    return f"'{line}" if runs else line


def matplotlib(text: object, width: int | None = None, indent: str = "") -> str:
    """Wrap to ``width``, and only then escape math, so that no break can split an escape.

    A legend hides a label that starts with "_", so a space of no width leads.
    """
    lines = one_line(text)
    if width:
        lines = textwrap.fill(lines, width, initial_indent=indent, subsequent_indent=indent)
    escaped = lines.replace("$", r"\$")
    return f"\u200b{escaped}" if escaped.startswith("_") else escaped
