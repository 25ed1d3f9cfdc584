"""Making failed calls again, together with a control, which is a call that succeeded before. See `calls.blame`."""

from collections.abc import Iterator, Sequence

from sim.calls import blame, recent
from sim.calls.clock import CallClock
from sim.calls.making import batches
from sim.calls.outcomes import Batch, Call
from sim.calls.scenario import Scenario
from sim.r.function import end_sessions, has_any_grown

#: The methods whose failures must be confirmed, each with a replicate of the scenario that has completed before, or
#: None if it has none yet.
Controls = dict[str, int | None]


def confirmed(scenario: Scenario, calls: Sequence[Call], clock: CallClock, controls: Controls) -> Iterator[Batch]:
    """Like `batches`, but it confirms failures and adds to `controls`. A failed control raises MachineError."""
    done = 0
    while done < len(calls):
        for batch in batches(scenario, calls, clock, done):
            first, done, flawed = done, done + batch.size, batch.flawed()
            for place in range(batch.size):
                if None not in controls.values():
                    break
                replicate, name = calls[first + place]
                if place not in flawed and controls.get(name, 0) is None:
                    controls[name] = replicate
            failed = {place: calls[first + place] for place in blame.to_confirm(batch)}
            suspects = {place: (replicate, name) for place, (replicate, name) in failed.items() if name in controls}
            if suspects:
                _confirm(scenario, clock, controls, batch, first, suspects)
            yield batch
            if suspects:  # other samples have been drawn meanwhile, so start afresh
                break


def _confirm(
    scenario: Scenario, clock: CallClock, controls: Controls, batch: Batch, first: int, suspects: dict[int, Call]
) -> None:
    """The control is made first. Otherwise a problem that had just ended would look like the method's fault."""

    def once(call: Call, place: int) -> Batch:
        (single,) = batches(scenario, [call], clock, index_shown=first + place)
        batch.seconds += single.seconds
        return single

    if has_any_grown():
        end_sessions()
    recent.forget()
    for name, place in {name: place for place, (_, name) in reversed(suspects.items())}.items():
        replicate = controls[name]
        if replicate is not None and once((replicate, name), place).flawed():
            end_sessions()  # R may have run out of something else, such as connections
            recent.forget()
            blame.require_success(once((replicate, name), place), [(replicate, name)])
    for place, call in suspects.items():
        batch.take_instead(place, once(call, place))
        if place in batch.failures:
            batch.failures[place] = blame.confirmed_failure(batch.failures[place], controls[call[1]] is not None)


def repeated(scenario: Scenario, calls: Sequence[Call], clock: CallClock) -> Iterator[Batch]:
    """Really make calls again that have completed before. After a failure, the rest are made with new R processes."""
    recent.forget()
    done = 0
    for batch in batches(scenario, calls, clock):
        if batch.flawed():
            end_sessions()  # R may have run out of something, such as connections
            recent.forget()
            yield from batches(scenario, calls, clock, done)
            return
        done += batch.size
        yield batch
