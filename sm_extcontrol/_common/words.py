"""What summaries, reports and protocols say about one kind of outcome."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Words:
    title: str  # such as "time to event"
