"""Composing the config groups with Hydra."""

import io
import re
import tempfile
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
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
from sim.config import catalogue
from sim.config.trees import Tree
from sim.wording import unknown

_HYDRA = threading.Lock()  # Hydra's state is global


class Composer:
    """Reads experiments and group options from the shipped and the user's folders."""

    def __init__(self, folders: Sequence[str]) -> None:
        self._files = {group: catalogue.options(group, folders) for group in catalogue.GROUPS}

    def experiment(self, name: str | None) -> tuple[Tree, dict[str, str | None]]:
        """The base config with an experiment on top, and the group options that it chose."""
        self._check("experiment", [] if name is None else [name])
        defaults = [{"design": None}, {"cluster": None}, "covsim"]
        tree = self._compose([*defaults, *([{"experiment@_global_": name}] if name else [])], with_choices=True)
        return tree, tree.pop("hydra")

    def options(self, group: str, names: Sequence[str]) -> dict[str, Tree]:
        """The contents of a group's named options."""
        self._check(group, names)
        plain = {name: _if_plain(self._files[group][name]) for name in names}
        slots = {name: f"{group}{k}" for k, name in enumerate(names) if plain[name] is None}
        composed = self._compose([{f"{group}@{slot}": name} for name, slot in slots.items()]) if slots else {}
        return {name: (composed.get(slots[name]) if name in slots else plain[name]) or {} for name in names}

    def has(self, group: str, name: str) -> bool:
        return name in self._files[group]

    def _check(self, group: str, names: Sequence[Any]) -> None:
        for name in names:
            if not isinstance(name, str) or name not in self._files[group]:
                raise unknown(group, name, self._files[group])

    def _compose(self, defaults: list[Any], with_choices: bool = False) -> Tree:
        with self._staged(defaults) as stage:
            try:
                config = compose("primary", return_hydra_config=with_choices)
            except (HydraException, OmegaConfBaseException, yaml.YAMLError, ValueError, OSError) as error:
                raise InputError(self._explain(error, stage)) from None
        tree: Any = OmegaConf.to_container(config, resolve=False)
        if with_choices:
            tree["hydra"] = tree["hydra"]["runtime"]["choices"]
        return tree

    @contextmanager
    def _staged(self, defaults: list[Any]) -> Iterator[str]:
        """One folder of UTF-8 copies, as Hydra reads no other encoding and prefers packaged files."""
        with tempfile.TemporaryDirectory(prefix="covsim-") as stage, _HYDRA:
            for group, files in self._files.items():
                Path(stage, group).mkdir()
                for name, path in files.items():
                    Path(stage, group, f"{name}.yaml").write_text(catalogue.yaml_text(path), "utf-8")
            Path(stage, "covsim.yaml").write_bytes((shipped.CONF / "covsim.yaml").read_bytes())
            Path(stage, "primary.yaml").write_text(yaml.safe_dump({"defaults": [*defaults, "_self_"]}), "utf-8")
            callers = GlobalHydra.instance().hydra  # the caller may be a Hydra program too
            GlobalHydra.instance().clear()
            try:
                with initialize_config_dir(stage, version_base="1.3"):
                    yield stage
            finally:
                GlobalHydra.instance().hydra = callers

    def _explain(self, error: Exception, stage: str) -> str:
        def original(match: re.Match[str]) -> str:
            return str(self._files.get(match[1], {}).get(match[2], match[0]))

        text = str(error).split("Config search path")[0]
        text = re.sub(rf"(?:/private)?{re.escape(stage)}/(\w+)/([^/]+?)\.yaml", original, text)
        return "cannot read the config: " + " ".join(text.split())


def _if_plain(path: Path) -> Any:
    """The contents of a file that has nothing for Hydra to compose or refuse. That saves a tenth of a second."""
    text = catalogue.yaml_text(path)
    if "defaults" not in text and "@" not in text:
        with suppress(OmegaConfBaseException, yaml.YAMLError, ValueError, OSError):
            contents = OmegaConf.to_container(OmegaConf.load(io.StringIO(text)), resolve=False)
            return contents if isinstance(contents, dict) else None
    return None
