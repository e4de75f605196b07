"""What the forest plot of earlier control arms shows."""

from ...text import wording
from ...text.history import NEW_TRIAL, HistoryDisplay
from .drawing import Panel, Row


def history_panel(shown: HistoryDisplay) -> Panel:
    """Give a row to each study, and a last one to the prediction."""
    heading, studies, rows = f"Estimate\n({wording.level(shown.alpha)} CI)", shown.studies(), []
    columns = shown.arms.names, studies, shown.sizes(), shown.intervals(studies), shown.weights()
    for name, values, size, interval, weight in zip(*columns, strict=True):
        left = {shown.size_heading: size} if size else {}
        right = {heading: interval} | ({"Weight\n(%)": weight} if weight else {})
        rows.append(Row(name, values, "exchangeability", left, right))
    if shown.predicts:
        values = shown.new_trial()
        rows.append(Row(NEW_TRIAL, values, "answer", {}, {heading: shown.intervals([values])[0]}))
    return Panel(rows, [shown.heading], ratio=False, sides=None)
