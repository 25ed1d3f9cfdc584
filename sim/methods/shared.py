"""How shipped methods share work on one sample."""

from collections.abc import Callable, Hashable
from typing import Any, TypeVar

Result = TypeVar("Result")


class SharedWork(dict[Hashable, Any]):
    """It lives as long as one sample on one grid. A shipped method gets it by taking the argument `shared`.

    A method's numbers must not depend on which others ran, so a key names everything else that the work depends on.
    """

    def once(self, key: Hashable, work: Callable[[], Result]) -> Result:
        if key not in self:
            self[key] = work()
        found: Result = self[key]
        return found
