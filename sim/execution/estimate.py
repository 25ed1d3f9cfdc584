"""`covsim run --dry-run`: time a few replicates here, and extrapolate."""

from dataclasses import dataclass, replace

from threadpoolctl import threadpool_limits

from sim.config.plan import Label
from sim.config.request import Request
from sim.execution.block import collect, outcomes
from sim.execution.planner import Planner
from sim.store.journal import Block, read_journal
from sim.store.manifest import GROUP, JOURNAL
from sim.store.tally import Tally
from sim.store.writer import reconcile
from sim.studies.scenario import Scenario

_TRIAL_SECONDS = 0.1


@dataclass(frozen=True)
class Estimate:
    labels: dict[str, Label]
    replicates: int
    core_seconds: float
    disk_bytes: float
    #: Why trial replicates failed, if any did.
    failures: list[str]


def estimate_cost(request: Request) -> list[Estimate]:
    """Per scenario, for what the store lacks up to the cap `replicates`. Nothing is written."""
    manifest, scenarios, afresh = reconcile(request.out, request.plan)
    manifest.plan = replace(manifest.plan, target_mcse=None)
    planner = Planner(Tally(manifest, [] if afresh else read_journal(request.out / GROUP / JOURNAL)[0]))
    names = manifest.method_names
    estimates, warmed = [], set()
    with threadpool_limits(1):
        for stored, scenario in zip(manifest.scenarios, scenarios, strict=True):
            missing: dict[tuple[int, ...], int] = {}
            for start, stop, methods in planner.gaps(stored.id):
                missing[methods] = missing.get(methods, 0) + stop - start
            seconds = size = 0.0
            failures: list[str] = []
            for methods, replicates in missing.items():
                chosen = [names[method] for method in methods]
                if methods not in warmed:  # the first call compiles
                    list(outcomes(scenario, range(1), chosen))
                    warmed.add(methods)
                each_seconds, each_size, reasons = _trial(scenario, methods, chosen)
                seconds, size = seconds + replicates * each_seconds, size + replicates * each_size
                failures += reasons
            estimates.append(Estimate(stored.labels, sum(missing.values()), seconds, size, failures))
    return estimates


def _trial(scenario: Scenario, methods: tuple[int, ...], names: list[str]) -> tuple[float, float, list[str]]:
    """Seconds and bytes per replicate, from blocks that double until one takes long enough to time."""
    size = 1
    while True:
        result = collect(scenario, Block(0, methods, 0, size), outcomes(scenario, range(size), names))
        seconds = result.seconds or 0.0
        if seconds > _TRIAL_SECONDS * (1 if size > 2 else 10) or size >= 1024:
            return (seconds / size, len(result.chunk) / size, [reason for _, reason, _ in result.marker.failures[:3]])
        size *= 2
