"""`shard=3/100`: one of several runs that divide a study's replicates between them."""

import itertools
import re
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple, Self

from estimators.errors import InputError
from sim.config.schema import MAX_SHARDS

#: The number of rounds before the stripes double in size (see `stretches`). The shards' shares then differ by at most a
#: quarter.
_ROUNDS = 4


class Shard(NamedTuple):
    #: Counted from 1.
    number: int
    total: int

    @classmethod
    def parse(cls, text: Any) -> Self:
        found = re.fullmatch(r" *(\d{1,9}) */ *(\d{1,9}) *", str(text))
        if not (found and 1 <= int(found[1]) <= int(found[2]) <= MAX_SHARDS):
            raise InputError(
                f"shard must be like 3/100, not {text!r}. 3/100 means the third of 100 shards, counted from 1"
            )
        return cls(int(found[1]), int(found[2]))

    def __str__(self) -> str:
        return f"{self.number}/{self.total}"

    def stretches(self, first: int, last: int) -> Iterator[tuple[int, int]]:
        """This shard's replicates from `first` up to `last`, as ranges (start, stop).

        In each round, every shard gets one stripe of consecutive replicates. Later rounds have longer stripes. The
        shard of a replicate does not depend on the total number of replicates, so each shard can be extended by itself.
        """
        edge = 0
        for turn in itertools.count():
            size = 1 << max(turn // _ROUNDS - 1, 0)
            start = edge + (self.number - 1) * size
            if start >= last:
                return
            if max(start, first) < min(start + size, last):
                yield max(start, first), min(start + size, last)
            edge += self.total * size


def as_ranges(numbers: Iterable[int]) -> str:
    """The numbers written as ranges. For example, 1, 2, 3 and 7 give "1-3,7"."""
    runs = itertools.groupby(enumerate(sorted(numbers)), lambda pair: pair[1] - pair[0])
    ends = ([number for _, number in run] for _, run in runs)
    return ",".join(f"{own[0]}-{own[-1]}" if own[1:] else str(own[0]) for own in ends)
