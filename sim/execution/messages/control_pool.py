"""The controls that the driver knows, and which of them go with an order."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace

from sim.config.plan import DESIGN
from sim.execution.messages.orders import Order
from sim.store import legacy
from sim.store.chunks import DamagedChunkError, read_chunk
from sim.store.controls import Control, flawless
from sim.store.journal import Marker
from sim.store.manifest import GROUP
from sim.store.results import Results
from sim.updating.extension import StoreUpdate

#: The most numbers that a shard keeps in controls, beyond the first control of each method.
_MOST_SAVED_VALUES = 1 << 14


class ControlPool:
    """A control comes from the store if that has results, or else from the trial or from the first block that counts.

    There are none if all the code is shipped, because that code uses no files. Nor are there any for `unchecked` code.
    """

    def __init__(self, update: StoreUpdate, environment: str) -> None:
        """`environment` is that of the stored results."""
        self._update, self._environment, manifest = update, environment, update.manifest
        has_own_parts = any(scenario.scores or not scenario.design.is_shipped for scenario in update.scenarios)
        #: By method and scenario id: the controls, and the stored blocks from which further ones can be read.
        self._known: dict[str, dict[int, Control]] = {}
        for name, method in update.scenarios[0].methods.items():
            if {name, DESIGN}.isdisjoint(manifest.plan.unchecked) and (has_own_parts or not method.is_shipped):
                self._known[name] = {}
        self._stored: dict[str, dict[int, Marker]] = {name: {} for name in self._known}
        for name, stored in self._stored.items():
            for marker in update.markers:
                if _has_repeatable_results(marker, manifest.method_ids[name]):
                    stored.setdefault(marker.block.scenario, marker)
        self.add(manifest.controls)

    def has_any(self, method: str) -> bool:
        return bool(self._known.get(method) or self._stored.get(method))

    def add(self, controls: Iterable[Control]) -> None:
        for control in controls:
            if control.method in self._known:
                self._known[control.method].setdefault(control.scenario, control)

    def equip(self, order: Order) -> Order:
        manifest, checked = self._update.manifest, [name for name in order.names.values() if name in self._known]
        controls = [self._of(name, order.block.scenario) or self._any_of(name) for name in checked]
        exempt = {name: manifest.plan.unchecked_outputs(name) for name in checked}
        return replace(order, checked=checked, controls=list(filter(None, controls)), exempt=exempt)

    def for_shards(self) -> Sequence[Control]:
        """A control of each method, and as many further ones as fit into a small file."""
        chosen = list(filter(None, map(self._any_of, self._known)))
        room = _MOST_SAVED_VALUES
        for scenario in self._update.manifest.scenarios:
            for name in self._known:
                control = self._of(name, scenario.id)
                if control is None or control in chosen:
                    continue
                room -= control.size
                if room < 0:
                    return chosen
                chosen.append(control)
        return chosen

    def _any_of(self, method: str) -> Control | None:
        while not self._known[method] and self._stored[method]:
            self._of(method, next(iter(self._stored[method])))
        return next(iter(self._known[method].values()), None)

    def _of(self, method: str, scenario: int) -> Control | None:
        marker = self._stored[method].pop(scenario, None)
        if marker is not None and scenario not in self._known[method]:
            with suppress(DamagedChunkError, OSError):  # the run deals with that when it verifies the block
                self.add(filter(None, [self._read(method, marker)]))
        return self._known[method].get(scenario)

    def _read(self, method: str, marker: Marker) -> Control | None:
        manifest, scenario = self._update.manifest, marker.block.scenario
        layout = next(own.layout for own in manifest.scenarios if own.id == scenario)
        results = Results.decode(marker, read_chunk(self._update.root / GROUP, marker), layout.width)
        if method in manifest.outdated_scores:
            results.outputs.clear()
        return Control.of(method, scenario, flawless(results, manifest.method_ids[method]), self._environment)


def _has_repeatable_results(marker: Marker, method: int) -> bool:
    if method not in marker.block.methods or legacy.is_of_format_1(marker, method):
        return False
    return sum(count for own, _, count in marker.failures if own == method) < marker.block.size
