"""Many calls of R functions, which are sent together."""

from collections import deque
from collections.abc import Callable, Sequence
from typing import Any

from sim.r.function import RFunction, SourceFiles
from sim.r.session import Answer, Session
from sim.r.wire import Encoded


class Queue:
    """Calls are sent when the value of one of them is needed. Each R process makes its calls in the order given."""

    def __init__(self) -> None:
        self._lines: dict[tuple[SourceFiles, str], _Line] = {}

    def connect(self, functions: Sequence[RFunction]) -> bool:
        """Whether all these functions are loaded. Only then can their calls be added."""
        for function in functions:
            session = function.ready_session()
            if session is None:
                return False
            self._lines[function.file] = _Line(session)
        return True

    @property
    def is_lost(self) -> bool:
        """Whether an R process has ended, so that some calls will never be answered."""
        return any(line.session.has_ended for line in self._lines.values())

    def add(self, function: RFunction, request: Encoded) -> Callable[[], Any]:
        """Returns a function that waits for the value of this call."""
        line, answer = self._lines[function.file], list[Answer]()
        line.unsent.append((request, answer))

        def value() -> Any:
            while not answer:
                line.read_next()
            return function.returned(answer[0])

        return value


class _Line:
    """The calls for one R process. Each has a list that its answer is put into."""

    def __init__(self, session: Session) -> None:
        self.session = session
        self.unsent: list[tuple[Encoded, list[Answer]]] = []
        self._unanswered: deque[list[Answer]] = deque()

    def read_next(self) -> None:
        if not self._unanswered:
            self.session.send([request for request, _ in self.unsent])
            self._unanswered.extend(answer for _, answer in self.unsent)
            self.unsent.clear()
        self._unanswered.popleft().append(self.session.read())
