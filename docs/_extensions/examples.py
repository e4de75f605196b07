"""Run each page's examples, and show the plots that they draw and the reports that they write."""

import contextlib
import io
import os
import re
import shutil
import warnings
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib import pyplot

_EXAMPLE = re.compile(r"```python\n(.*?)```\n(?:\n```text\n.*?```\n)?", re.DOTALL)


def _run_page(app: Any, page: str, source: list[str]) -> None:
    folder, scope = Path(app.doctreedir, "outputs", page.replace("/", "-")), {}
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    link = Path(os.path.relpath(folder, Path(app.srcdir, page).parent)).as_posix()

    def run(example: re.Match[str]) -> str:
        before, shown = set(folder.iterdir()), [example[0]]
        with contextlib.redirect_stdout(io.StringIO()), warnings.catch_warnings(record=True):
            exec(example[1], scope)
        for number in pyplot.get_fignums():
            name = f"{Path(page).name}-{example.start()}-{number}.png"
            pyplot.figure(number).savefig(folder / name, dpi=110)
            shown.append(f"![The plot that this example draws]({link}/{name})\n")
        pyplot.close("all")
        written = sorted(
            p.name for p in set(folder.iterdir()) - before if p.suffix in (".docx", ".html")
        )
        if written:
            links = ", ".join(f"{{download}}`{name} <{link}/{name}>`" for name in written)
            shown.append(f"Open the sample report: {links}.\n")
        return "\n".join(shown)

    start = Path.cwd()
    os.chdir(folder)
    try:
        source[0] = _EXAMPLE.sub(run, source[0])
    finally:
        os.chdir(start)


def setup(app: Any) -> dict[str, bool]:
    matplotlib.use("Agg")
    app.connect("source-read", _run_page)
    return {"parallel_read_safe": False}
