"""How shipped methods share work on one sample."""

from collections.abc import Callable, Hashable
from typing import Any, TypeVar

Result = TypeVar("Result")


class SharedWork(dict[Hashable, Any]):
    """A cache for one sample on one grid. A shipped method receives it through the argument `shared`.

    A method's numbers must not depend on which other methods ran. So a key must include everything that the work
    depends on, apart from the sample and the grid.
    """

    def once(self, key: Hashable, work: Callable[[], Result]) -> Result:
        if key not in self:
            self[key] = work()
        found: Result = self[key]
        return found
