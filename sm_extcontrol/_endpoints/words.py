"""Each endpoint's wording."""

from .._common.words import Words

CONTINUOUS = Words("continuous outcome")
BINARY = Words("binary outcome")
COUNT = Words("count")
RATE = Words("event rate")
SURVIVAL = Words("time to event")
VISITS = Words("repeated measures")
