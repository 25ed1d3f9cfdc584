"""Composing the config groups with Hydra."""

import copy
import re
import tempfile
import threading
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import yaml
from hydra import compose, initialize_config_dir
from hydra.core.global_hydra import GlobalHydra
from hydra.errors import HydraException
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from estimators.errors import InputError
from sim import shipped
from sim.config import catalogue, trees
from sim.config.trees import Tree
from sim.wording import unknown

_HYDRA = threading.Lock()  # Hydra's state is global
_BASE = "covsim_base"
_STAGE = "covsim-configs-"


@dataclass(frozen=True)
class Experiment:
    #: `base` has the settings of conf/covsim.yaml. `own` has those that the experiment sets.
    base: Tree
    own: Tree
    #: The option that the experiment chose from the group `design`.
    design: str | None
    #: The experiment's `hydra.sweeper.params`, and the other Hydra keys that it sets, which covsim ignores.
    sweeper_params: Tree
    idle_keys: list[str]


class Composer:
    """Reads experiments and group options from the shipped and the user's folders."""

    def __init__(self, folders: Sequence[str]) -> None:
        self._files = {group: catalogue.options(group, folders) for group in catalogue.GROUPS}
        paths = {f"{group}/{name}.yaml": path for group, own in self._files.items() for name, path in own.items()}
        paths["covsim.yaml"] = shipped.CONF / "covsim.yaml"
        self._texts = tuple((name, catalogue.yaml_text(path)) for name, path in paths.items())

    def experiment(self, name: str | None) -> Experiment:
        self._check("experiment", [] if name is None else [name])
        defaults = [{"design": None}, {"cluster": None}, f"covsim@{_BASE}"]
        usual = self._compose(defaults, with_hydra=True)
        tree = self._compose([*defaults, *([{"experiment@_global_": name}] if name else [])], with_hydra=True)
        hydra, base = tree.pop("hydra"), tree.pop(_BASE)
        changed = trees.differences(usual["hydra"] | {"runtime": None}, hydra | {"runtime": None})
        idle = [f"hydra.{key}" for key, _, _ in changed if key != "mode" and not key.startswith("sweeper.params")]
        design, swept = hydra["runtime"]["choices"].get("design"), hydra["sweeper"].get("params") or {}
        return Experiment(base, tree, design, swept, idle)

    def options(self, group: str, names: Sequence[str]) -> dict[str, Tree]:
        """The contents of a group's named options."""
        self._check(group, names)
        slots = {name: f"{group}{k}" for k, name in enumerate(names)}
        composed = self._compose([{f"{group}@{slot}": name} for name, slot in slots.items()]) if slots else {}
        return {name: composed.get(slot) or {} for name, slot in slots.items()}

    def users_files(self, names: Mapping[str, Sequence[Any]]) -> list[str]:
        """The paths of the user's own files among the named options of each group."""
        paths = (self._files[group][name] for group, own in names.items() for name in own if name in self._files[group])
        return [str(path) for path in paths if not path.is_relative_to(shipped.CONF)]

    def has(self, group: str, name: str) -> bool:
        return name in self._files[group]

    def _check(self, group: str, names: Sequence[Any]) -> None:
        for name in names:
            if not isinstance(name, str) or name not in self._files[group]:
                if nearby := catalogue.options(group, ["conf"]).get(str(name)):
                    raise InputError(f"unknown {group} {name!r}. To use the file {nearby}, add --config-dir conf")
                raise unknown(group, name, self._files[group])

    def _compose(self, defaults: list[Any], with_hydra: bool = False) -> Tree:
        primary = yaml.safe_dump({"defaults": [*defaults, "_self_"]})
        try:
            return copy.deepcopy(_composed((*self._texts, ("primary.yaml", primary)), with_hydra))
        except (HydraException, OmegaConfBaseException, yaml.YAMLError, ValueError, OSError) as error:
            raise InputError(self._explain(error)) from None

    def _explain(self, error: Exception) -> str:
        def original(match: re.Match[str]) -> str:
            return str(self._files.get(match[1], {}).get(match[2], match[0]))

        text = str(error).split("Config search path")[0]
        text = re.sub(
            rf"(?:/private)?{re.escape(tempfile.gettempdir())}.{_STAGE}\w+\W(\w+)\W([^/]+?)\.yaml", original, text
        )
        return "cannot read the config: " + " ".join(text.split())


@lru_cache(maxsize=64)
def _composed(texts: tuple[tuple[str, str], ...], with_hydra: bool) -> Tree:
    """Compose primary.yaml from these files. Hydra takes a tenth of a second, so the result is kept.

    Hydra gets one folder of UTF-8 copies, because it reads no other encoding and prefers packaged files.
    """
    with tempfile.TemporaryDirectory(prefix=_STAGE) as stage, _HYDRA:
        for group in catalogue.GROUPS:
            Path(stage, group).mkdir()
        for name, text in texts:
            Path(stage, name).write_text(text, "utf-8", newline="")
        callers = GlobalHydra.instance().hydra  # the caller may be a Hydra program too
        GlobalHydra.instance().clear()
        try:
            with initialize_config_dir(stage, version_base="1.3"):
                config = compose("primary", return_hydra_config=with_hydra)
        finally:
            GlobalHydra.instance().hydra = callers
    tree: Any = OmegaConf.to_container(config, resolve=False)
    return dict(tree)
