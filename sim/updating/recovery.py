"""Rebuilding a manifest when no readable copy is left, for example the truncated manifest of a format 1 store."""

import json
import warnings
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import islice, permutations
from pathlib import Path
from typing import Any

from estimators.common import platforms
from estimators.errors import InputError
from sim.calls.scenario import bind_scenarios
from sim.config.display import checked_texts
from sim.config.plan import LISTED, Plan
from sim.config.schema import SCIENCE_KEYS
from sim.config.search import SEARCH_KEYS
from sim.config.trees import Tree
from sim.store import legacy
from sim.store.code import CONFIG, finder_for
from sim.store.journal import read_journal
from sim.store.manifest import CODE, GROUP, JOURNAL, MANIFEST, STAMP, DamagedManifestError, Manifest
from sim.store.summary import study_hash
from sim.updating.describing import new_manifest
from sim.usercode.saved import SavedCode
from sim.usercode.sources import CodeRequest

_MOST_ORDERS = 200


def read_or_rebuild(root: Path, config_folders: Sequence[str]) -> Manifest:
    """Read the manifest, or rebuild it if it is damaged.

    Rebuilding runs the study's code, so only commands that run that code anyway may use this.
    """
    try:
        return Manifest.read(root)
    except DamagedManifestError:
        try:
            manifest = _rebuild(root, config_folders)
        except (OSError, ValueError, KeyError, TypeError) as error:
            cause = str(error) if isinstance(error, InputError) else "the summary is missing too"
            raise InputError(
                f"{root / GROUP / MANIFEST} is damaged, and cannot be rebuilt: {cause}. Nothing was changed; "
                "restore it from a copy"
            ) from None
    warnings.warn(f"{root / GROUP / MANIFEST} is damaged, and has been rebuilt from the summary", stacklevel=1)
    return manifest


def _rebuild(root: Path, config_folders: Sequence[str]) -> Manifest:
    """Rebuild the manifest from the summary.

    Its attributes hold the config, and its stamp holds a hash of the ids that the journal uses.
    """
    import xarray as xr

    with xr.open_zarr(root, zarr_format=2, chunks=None) as cube:
        attributes, planned = cube.attrs, cube.planned.values.ravel().tolist()
    plan, saved = _saved_study(root) or (_plan(json.loads(attributes["config"]), _surviving_folders(root)), SavedCode())
    plan = replace(plan, config_folders=list(dict.fromkeys([*config_folders, *plan.config_folders])))
    scenarios = bind_scenarios(plan, finder_for(root, saved, CodeRequest(plan.config_folders, fresh=())))
    manifest = replace(new_manifest(plan, scenarios), code=saved)
    manifest.runs = json.loads(attributes["runs"])
    manifest.outdated_scores = json.loads(attributes.get("outdated_scores", "{}"))
    manifest = replace(manifest, **legacy.fields_of_format(attributes["format_version"], plan.methods))
    for scenario, count in zip(manifest.scenarios, planned, strict=True):
        if plan.search_keys:
            scenario.goal = count
        elif count < plan.replicates and not plan.shard:
            scenario.stopped_at = count
        for name, revision in json.loads(attributes["revisions"]).items():
            scenario.method_identities[name]["revision"] = revision
    wanted = json.loads((root / GROUP / STAMP).read_bytes())["study"]
    if not _find_ids(root, manifest, wanted):
        raise InputError("the summary does not say which scenario and method each block belongs to")
    return manifest


def _saved_study(root: Path) -> tuple[Plan, SavedCode] | None:
    with suppress(OSError, ValueError, KeyError):
        stored = json.loads((root / GROUP / CODE / CONFIG).read_bytes())
        return Plan.from_json(stored["plan"]), SavedCode.from_json(stored["code"])
    return None


def _find_ids(root: Path, manifest: Manifest, wanted: int) -> bool:
    """Search for the ids of the scenarios and methods that give the hash `wanted`, and return whether they were found.

    Ids follow the order in which things were added. The cube does not record that order, so possible orders are tried.
    """
    used = {method for marker in read_journal(root / GROUP / JOURNAL).markers for method in marker.block.methods}
    manifest.next_method_id = max(manifest.next_method_id, max(used, default=0) + 1)
    names = list(manifest.method_ids)
    for scenario_ids in islice(_orders(manifest), _MOST_ORDERS):
        for scenario, number in zip(manifest.scenarios, scenario_ids, strict=True):
            scenario.id = number
        for method_ids in islice(permutations(range(manifest.next_method_id), len(names)), _MOST_ORDERS):
            manifest.method_ids = dict(zip(names, method_ids, strict=True))
            if study_hash(manifest) == wanted:
                return True
    return False


def _orders(manifest: Manifest) -> Iterator[Sequence[int]]:
    """Possible ids of the scenarios, the likeliest first.

    The first is the scenarios' own order. Next come the orders in which one value of a swept key was added later, and
    then all permutations.
    """
    places = range(len(manifest.scenarios))
    yield places
    for key, axis in manifest.plan.axes.items():
        for label, _ in axis:
            by_age = sorted(places, key=lambda k: manifest.scenarios[k].labels[key] == label)
            yield [by_age.index(k) for k in places]
    yield from permutations(places)


def _plan(config: Tree, folders: list[str]) -> Plan:
    def value(label: Any) -> Any:
        return json.loads(label) if isinstance(label, str) and label.startswith(("[", "{", "null")) else label

    sizes = config["n"] if isinstance(config["n"], list) else [config["n"]]
    axes = {
        key: [(x, value(x)) for x in labels]
        for key, labels in {"n": sizes, **config.get("sweep", {})}.items()
        if labels != [None]
    }
    if "scenarios" in config:
        axes[LISTED] = list(config["scenarios"].items())
    if "designs" in config:
        axes["design"] = list(config["designs"].items())
    settings = {key: config.get(key) for key in SCIENCE_KEYS} | {"n": None}
    settings["design"] = settings["design"] or axes["design"][0][1]
    design_name = str(axes["design"][0][0]) if "design" in axes else "custom"
    how_much = (config["methods"], config["replicates"], config["target_mcse"])
    return Plan(
        config["experiment"],
        settings,
        design_name,
        axes,
        *how_much,
        list(dict.fromkeys(folders)),
        config.get("replicate_timeout"),
        config.get("unchecked", []),
        labels=config.get("labels", {}),
        texts=checked_texts(config),
        shard=config.get("shard"),
        search_keys={key: config[key] for key in SEARCH_KEYS if key in config},
    )


def _surviving_folders(root: Path) -> list[str]:
    with suppress(OSError, ValueError):
        rest = (root / GROUP / MANIFEST).read_text("utf-8").partition('"config_folders": ')[2]
        return list(map(platforms.local_path, json.JSONDecoder().raw_decode(rest)[0]))
    return []
