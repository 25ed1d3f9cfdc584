"""Turning an experiment (or a stored plan) and overrides into a `Request`, which says what to run and where."""

import warnings
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from estimators.common import checks
from estimators.common.platforms import IS_WINDOWS
from estimators.errors import InputError
from sim.config import catalogue, trees, variants
from sim.config.composer import Composer
from sim.config.display import checked_texts, flat_labels
from sim.config.overrides import Override
from sim.config.plan import DESIGN, LISTED, Axis, Label, Plan, resolved
from sim.config.schema import (
    OTHER_KEYS,
    SCIENCE_KEYS,
    TEXT_KEYS,
    ClusterConfig,
    SerialConfig,
    cluster_config,
    megabytes,
    seconds,
)
from sim.config.search import MOST_REPLICATES, Solve, checked_keys, search_from
from sim.config.sweeps import Inline, flattened_scenario, listed_axis, sweep_overrides, sweeper_overrides, swept_axis
from sim.config.trees import Tree
from sim.wording import unknown

_DEFAULT_EXPERIMENT = "compare"
_DEFAULT_DESIGN = "truncated_exponential"
#: A round of a search: the scenarios by their labels, each with the number of replicates that it is to have.
Round = list[tuple[dict[str, Label], int]]
_RUN_KEYS = ("out", "time_limit", "cluster", "on_error", "files", "max_saved")


@dataclass(frozen=True)
class Repair:
    """Changes to a store's results that the user asked for explicitly."""

    redo: tuple[str, ...] = ()
    drop: tuple[str, ...] = ()
    retry_failed: bool = False

    def __post_init__(self) -> None:
        for name in set(self.redo) & set(self.drop):
            raise InputError(f"method {name} cannot be both redone and dropped")

    def with_variants(self, methods: Sequence[str]) -> "Repair":
        """The same repair, with the name of each method replaced by the names of all its variants."""
        redo, drop = (tuple(variants.members(names, methods)) for names in (self.redo, self.drop))
        return replace(self, redo=redo, drop=drop)

    def __bool__(self) -> bool:
        return bool(self.redo or self.drop or self.retry_failed)

    def __str__(self) -> str:
        steps = [*(f"redo {name}" for name in self.redo), *(f"drop {name}" for name in self.drop)]
        return ", ".join([*steps, *(["retry failed"] if self.retry_failed else [])])


NO_REPAIR = Repair()


@dataclass(frozen=True)
class Request:
    plan: Plan
    out: Path
    cluster: ClusterConfig
    time_limit: float | None
    #: Whether the first failure of a call ends the run with its exception.
    raises: bool = False
    repair: Repair = NO_REPAIR
    #: The keys that the user or the experiment has set. All others have covsim's defaults.
    chosen: frozenset[str] = frozenset()
    #: Whether it continues a store with the code that is saved there, as `covsim resume` does.
    is_resume: bool = False
    #: The objects that were given in Python, by their `_target_`s.
    objects: Mapping[str, Any] = field(default_factory=dict)
    #: Patterns of the data files to save with the code, and the limit on all that is saved.
    files: Sequence[str] = ()
    most_saved_bytes: int | None = None
    #: The user's YAML files that it was composed from.
    config_files: Sequence[str] = ()
    #: Whether `covsim submit` has checked it already, and given its warnings.
    was_submitted: bool = False
    #: Whether to write the summary cube. The shards of a job array do not, which saves over a hundred files each.
    wants_summary: bool = True
    #: For a search: takes the store, and returns the next round. That is empty once the search has ended.
    next_round: Callable[[Path], Round] | None = None

    def __post_init__(self) -> None:
        if IS_WINDOWS and self.cluster.kind in ("slurm", "dask"):
            raise InputError("covsim cannot start a cluster's jobs from Windows. Use cluster=local or cluster=serial")
        is_serial = isinstance(self.cluster, SerialConfig)
        if self.raises and not is_serial:
            raise InputError(
                "on_error=raise needs cluster=serial, because other clusters run the methods in other processes"
            )
        if getattr(self.cluster, "mode", None) == "array":
            self.plan.refuse_target_in_shards()
            if self.plan.shard:
                raise InputError("cluster.mode=array makes the shards itself, so leave out shard=")
        if is_serial and self.plan.replicate_timeout is not None:
            raise InputError(
                "cluster=serial cannot stop a running method, so it does not take replicate_timeout. "
                "Use cluster=local, or set replicate_timeout=null"
            )


def new_request(overrides: Sequence[Override], config_folders: Sequence[str | Path] = ()) -> Request:
    """The request of `covsim run`."""
    folders = catalogue.config_folders(config_folders)
    composer = Composer(folders)
    chosen = [override.value for override in overrides if override.key == "experiment"]
    name = chosen[-1] if chosen else _DEFAULT_EXPERIMENT
    experiment = composer.experiment(name)
    for key in experiment.own:
        _check_key(key)
    tree, dotted = _with_dotted_keys(experiment.base | experiment.own)
    if any(override.key == "cluster" for override in overrides):  # the file's settings were for another cluster
        dotted = [override for override in dotted if not override.key.startswith("cluster.")]
    if experiment.idle_keys:
        warnings.warn(f"these Hydra keys have no effect in covsim: {', '.join(experiment.idle_keys)}", stacklevel=2)
    if isinstance(tree.get("design"), dict):
        tree["design"] = Inline(experiment.design or "custom", tree["design"])
    tree |= {"experiment": name or "study", "out": tree["out"] or None}
    from_file = [*dotted, *sweep_overrides(tree.pop("sweep") or {}), *sweeper_overrides(experiment.sweeper_params)]
    overrides = [*from_file, *(override for override in overrides if override.key != "experiment")]
    request = _build(tree, {}, overrides, composer, folders)
    keys = {*experiment.own, *(override.key for override in overrides), *request.plan.listed_keys}
    plan = request.plan
    used = {
        "experiment": [name],
        "method": list(map(variants.family_of, plan.methods)),
        "design": [label for label, _ in plan.axis("design")],
    }
    return _with_search_limit(replace(request, chosen=frozenset(keys), config_files=composer.users_files(used)))


def _with_dotted_keys(given: Tree) -> tuple[Tree, list[Override]]:
    """An experiment's keys such as `design.shift` mean what they mean on the command line.

    Those of `method` and `sweep` go into the tree, as if they were nested.
    """
    tree, overrides = {key: value for key, value in given.items() if "." not in key}, []
    for key, value in given.items():
        root, dot, rest = key.partition(".")
        if not dot:
            continue
        if root == "sweep":
            tree[root] = (tree[root] or {}) | {rest: value}
        elif root == "method":
            tree = trees.merged(tree, trees.assigned({}, key, value))
        else:
            overrides.append(Override(key, [value]))
    return tree, overrides


def resumed_request(
    stored: Plan,
    out: Path,
    overrides: Sequence[Override],
    config_folders: Sequence[str | Path] = (),
    repair: Repair = NO_REPAIR,
) -> Request:
    """The request of `covsim resume`: a stored plan with overrides on top.

    If a method is redone, any edits of its YAML file are applied too.
    """
    for override in overrides:
        if override.key in ("experiment", "out"):
            raise InputError(f"{override.key} cannot be set when resuming, because it is taken from the store")
    folders = list(dict.fromkeys([*catalogue.config_folders(config_folders), *stored.config_folders]))
    composer = Composer(folders)
    repair = repair.with_variants(stored.methods)
    stored = _with_edited_files(stored, repair.redo, composer)
    tree = {
        **stored.settings,
        "design": Inline(stored.design_name, stored.settings["design"]),
        "method": {},
        "methods": [Inline(name, stored.settings["method"][name]) for name in stored.methods],
        "experiment": stored.experiment,
        "replicates": stored.replicates,
        "target_mcse": stored.target_mcse,
        "replicate_timeout": stored.replicate_timeout,
        "unchecked": stored.unchecked,
        "labels": stored.labels,
        "shard": stored.shard,
        **stored.search_keys,
        "scenarios": [
            {"name": name} | {key: Inline(*entry) for key, entry in own.items()}
            for name, own in stored.axes.get(LISTED, ())
        ],
    }
    axes = {
        key: [Inline(str(label) if key == "design" else label, value) for label, value in axis]
        for key, axis in stored.axes.items()
        if key != LISTED
    }
    request = _build(tree, axes, [Override("out", [str(out)]), *overrides], composer, folders)
    plan = request.plan.with_labels_of(stored).including(stored.checking(repair.redo))
    # The store does not record which keys were set. A key that differs from its default must have been set.
    base = composer.experiment(None).base
    changed = {key for key in SCIENCE_KEYS if key in base and [value for _, value in plan.axis(key)] != [base[key]]}
    request = replace(
        request,
        plan=plan,
        repair=repair,
        is_resume=True,
        chosen=frozenset({*changed, *plan.listed_keys, *(o.key for o in overrides)}),
    )
    return _with_search_limit(request, bool(stored.search_keys))


def _with_edited_files(stored: Plan, names: Sequence[str], composer: Composer) -> Plan:
    definitions, files = dict(stored.settings["method"]), dict(stored.method_files)
    for name in names:
        family = variants.family_of(name)
        if name not in stored.methods or not composer.has("method", family):
            continue
        files[family] = composer.options("method", [family])[family]
        if family in stored.method_files:
            for key, _, value in trees.differences(stored.method_files[family], files[family]):
                definitions[name] = trees.assigned(definitions[name], key, value)
        elif changes := trees.differences(definitions[name], files[family]):
            key, old, new = changes[0]  # store format 1 does not say where a value came from
            warnings.warn(
                f"method.{name}.{key} stays {old}, as in the store, although the method's file says {new}. "
                f"Add method.{name}.{key}={new} to change it",
                stacklevel=2,
            )
    return replace(stored, settings=stored.settings | {"method": definitions}, method_files=files)


def _check_key(key: str) -> None:
    if str(key).split(".")[0] not in (*SCIENCE_KEYS, *OTHER_KEYS):
        raise unknown("key", key, sorted({*SCIENCE_KEYS, *OTHER_KEYS} - {"sweep"}))


def _build(
    tree: Tree, sweeps: dict[str, list[Any]], overrides: Sequence[Override], composer: Composer, folders: list[str]
) -> Request:
    known = {entry.name: entry for entry in _as_list(tree.get("methods")) if isinstance(entry, Inline)}
    stored_axes = set(sweeps)  # these may belong to a method that has been dropped
    inner: list[Override] = []  # these set keys inside a group's option, which is not loaded yet
    for override in overrides:
        _check_key(override.key)
        root, dot, _ = override.key.partition(".")
        sweeps.pop(override.key, None)
        if override.key == "files":
            inner.append(Override("files", [override.values if override.swept else override.value]))
        elif override.key in ("methods", "unchecked", "scenarios"):
            tree[override.key] = override.values if override.swept else override.value
        elif override.key in TEXT_KEYS:
            tree[override.key] = "" if override.value is None else override.value
        elif root == "labels":
            tree["labels"] = flat_labels(tree["labels"]) | flat_labels(
                trees.assigned({}, override.key, override.value)[root]
            )
        elif root in ("vary", "target") and dot:
            tree[root] = {override.key.partition(".")[2]: override.values if override.swept else override.value}
        elif root == "target_mcse" and dot:
            others = tree[root] if isinstance(tree[root], dict) else {}
            tree[root] = others | {override.key.partition(".")[2]: override.value}
        elif root == "method" and override.key.split(".")[2:3] in (["variants"], [variants.RETURNS]):
            inner.append(Override(override.key, [override.values if override.swept else override.value]))
        elif override.key in ("method", "sweep") or (dot and root in OTHER_KEYS and root != "cluster"):
            hint = "; choose methods with methods=[a,b]" if root == "method" else ""
            raise InputError(f"{override.key} cannot be set on the command line{hint}")
        elif override.swept and root in SCIENCE_KEYS and root != "study":
            sweeps[override.key] = override.values
        elif root in _RUN_KEYS or (dot and root in ("design", "method")):
            inner.append(Override(override.key, [override.value]))
        else:
            tree = trees.assigned(tree, override.key, override.value)
    listed = [flattened_scenario(own) for own in _as_list(tree.get("scenarios"))]
    listed_keys = {key for own in listed for key in own} - {"name"}
    for key in listed_keys & {override.key for override in overrides}:
        raise InputError(
            f"{key} is set in the list of scenarios, so it cannot also be set outside that list. "
            "Add a scenario to the list instead"
        )
    typed = {override.key: override.values[0] for override in inner}
    search_keys = checked_keys(tree, lambda key: typed.get(key, trees.get(_as_config(tree), key)))
    search = search_from(search_keys)
    if isinstance(search, Solve):
        _check_varied(search.key, listed_keys)
        visited = (
            [entry.definition for entry in sweeps[search.key]] if search.key in stored_axes & sweeps.keys() else []
        )
        sweeps[search.key] = sorted({*visited, *search.first_values()})
    if "n" not in listed_keys:
        sweeps.setdefault("n", _as_list(tree["n"]))
    entries = sweeps.get("design", [tree.get("design") or _DEFAULT_DESIGN])
    designs = _designs([*entries, *(own["design"] for own in listed if "design" in own)], composer)
    for override in inner:  # a method that has no file can be defined by its overrides
        if override.key.startswith("method.") and override.key.split(".")[2:] == ["_target_"]:
            tree = trees.assigned(tree, override.key, override.value)
    named = [
        one for m in _as_list(tree["methods"]) for one in (variants.members([m], known) if isinstance(m, str) else [m])
    ]
    methods, files = _methods([known.get(m, m) if isinstance(m, str) else m for m in named], tree, composer)
    families = list(dict.fromkeys(map(variants.family_of, methods)))
    for key in (
        *(sweeps.keys() - stored_axes),
        *(listed_keys if not known else ()),
        *(override.key for override in inner),
    ):
        if key.startswith("method.") and key.split(".")[1] not in families:
            raise unknown(f"method in {key}:", key.split(".")[1], families)
    for override in inner:
        root, _, rest = override.key.partition(".")
        if root == "design":
            designs = {name: trees.assigned(design, rest, override.value) for name, design in designs.items()}
        elif root == "method":
            methods = variants.assigned({"method": methods}, override.key, override.value)["method"]
    methods = variants.expanded(methods)
    axes: dict[str, Axis] = {
        key: list(designs.items()) if key == "design" else swept_axis(key, values) for key, values in sweeps.items()
    }
    if listed:
        axes[LISTED] = listed_axis(listed, designs)
    design_name, design = next(iter(designs.items()), ("", {}))
    settings = {key: tree.get(key) for key in SCIENCE_KEYS} | {"design": design, "method": methods, "n": None}
    settings["scores"] = _scores(settings["scores"])
    choices = [*{**known, **methods}, DESIGN]
    unchecked, timeout = variants.members(map(str, _as_list(tree["unchecked"])), choices), tree["replicate_timeout"]
    for name in unchecked:
        if name not in choices and not name.startswith(tuple(f"{own}." for own in (*choices[:-1], *families))):
            raise unknown("method in unchecked:", name, choices)
    plan = Plan(
        experiment=tree["experiment"],
        settings=settings,
        design_name=design_name,
        axes=axes,
        methods=list(methods),
        replicates=tree["replicates"],
        target_mcse=None if tree["target_mcse"] == {} else tree["target_mcse"],
        config_folders=folders,
        replicate_timeout=None if timeout is None else seconds(timeout, "replicate_timeout"),
        unchecked=unchecked,
        method_files=files,
        shard=tree["shard"],
        labels=flat_labels(tree["labels"] or {}),
        search_keys=search_keys,
        texts=checked_texts(tree),
    )
    _warn_of_exchanged_levels(plan)
    return _with_run_options(plan, tree, [o for o in inner if o.key.split(".")[0] in _RUN_KEYS], composer)


def _as_config(tree: Tree) -> Tree:
    design = tree.get("design")
    return tree | {"design": design.definition if isinstance(design, Inline) else {}}


def _check_varied(key: str, listed_keys: Collection[str]) -> None:
    if key.split(".")[0] not in set(SCIENCE_KEYS) - {"study", "seed", "kernel"} or key in ("design", "method", "grid"):
        raise InputError(f"vary needs a numeric key, such as n, level, design.KEY or method.NAME.KEY, not {key}")
    if key in listed_keys:
        raise InputError(f"the search chooses the values of {key}, so the list of scenarios cannot set that key")


def _with_search_limit(request: Request, was_search: bool = False) -> Request:
    """A search has a higher default of `replicates`."""
    if not request.plan.search_keys or was_search or "replicates" in request.chosen:
        return request
    return replace(request, plan=replace(request.plan, replicates=max(MOST_REPLICATES, request.plan.replicates)))


def _warn_of_exchanged_levels(plan: Plan) -> None:
    def values(key: str) -> list[float]:
        listed = (own[key] for _, own in plan.axes.get(LISTED, ()) if key in own)
        return [value for _, value in (*plan.axis(key), *listed) if checks.is_number(value) and 0 < value < 1]

    level = min(values("level"), default=1)
    if level < 0.5:
        warnings.warn(
            f"level={level:g} asks for {level:.0%} confidence intervals. You may mean level={1 - level:g}. "
            "The significance level of tests has the key alpha",
            stacklevel=2,
        )
    alpha = max(values("alpha"), default=0)
    if alpha > 0.5:
        warnings.warn(f"alpha={alpha:g} is the significance level. You may mean alpha={1 - alpha:g}", stacklevel=2)


def _as_list(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [] if value is None else [value]


def _scores(given: Any) -> Any:
    """The scores in full form. The user may write just the text of a score's `_target_` in place of its config."""
    if not isinstance(given, dict):
        return given
    return {name: {"_target_": own} if isinstance(own, str) else own for name, own in given.items() if own} or None


def _designs(entries: list[Any], composer: Composer) -> dict[str, Tree]:
    entries = [Inline("custom", entry) if isinstance(entry, dict) else entry for entry in entries]
    entries = [_with_its_file(entry, composer) if isinstance(entry, Inline) else entry for entry in entries]
    # A design without a `_target_` is a set of changes to the default design.
    partial = any(isinstance(entry, Inline) and "_target_" not in entry.definition for entry in entries)
    names = [entry for entry in entries if not isinstance(entry, Inline)]
    files = composer.options("design", [*names, *([_DEFAULT_DESIGN] if partial else [])])
    designs: dict[str, Tree] = {}
    for entry in entries:
        name, definition = (entry.name, entry.definition) if isinstance(entry, Inline) else (entry, files[entry])
        if isinstance(entry, Inline) and "_target_" not in definition:
            definition = files[_DEFAULT_DESIGN] | definition
        if trees.spelling(designs.setdefault(name, definition)) != trees.spelling(definition):
            raise InputError(f"two different designs are named {name}; give each a name of its own")
    return designs


def _with_its_file(design: Inline, composer: Composer) -> Inline:
    """The design with its file loaded, if its definition is a file name. A sweep uses that form to relabel a file."""
    file = design.definition
    return Inline(str(design.name), file if isinstance(file, dict) else composer.options("design", [file])[file])


def _methods(entries: list[Any], tree: Tree, composer: Composer) -> tuple[dict[str, Tree], dict[str, Tree]]:
    """Each method's definition, with the experiment's `method:` entries on top; and the files that were read."""
    changes = tree.get("method") or {}
    if not entries:
        raise InputError("methods is empty; name at least one, as in methods=[likelihood_ratio]")
    if not isinstance(changes, dict) or not all(isinstance(change, dict) for change in changes.values()):
        raise InputError("the key `method` must map method names to their settings. To choose methods, use `methods`")
    for name, change in changes.items():
        if "_target_" not in change and not composer.has("method", name):
            raise InputError(f"method.{name} has no _target_, and there is no method file of that name")
    own = {name for name, change in changes.items() if "_target_" in change}
    names = [entry for entry in entries if not isinstance(entry, Inline) and str(entry) not in own]
    files = composer.options("method", names)
    entries = [entry if isinstance(entry, Inline) else Inline(entry, files.get(entry, {})) for entry in entries]
    return {entry.name: trees.merged(entry.definition, changes.get(entry.name, {})) for entry in entries}, files


def _with_run_options(plan: Plan, tree: Tree, overrides: list[Override], composer: Composer) -> Request:
    run = {key: tree.get(key) for key in _RUN_KEYS}
    for override in overrides:
        if override.key == "cluster":
            run["cluster"] = override.value
    if run["cluster"] is not None and not isinstance(run["cluster"], dict):
        run["cluster"] = composer.options("cluster", [run["cluster"]])[run["cluster"]]
    # `${…}` is filled in for values from files, but not for values typed on the command line.
    unswept = replace(plan, axes={"n": plan.axes.get("n", [(0, None)])}, texts={})
    context = unswept.composed() | {"design": None, "method": None}
    run = {key: value for key, value in resolved(context | run).items() if key in _RUN_KEYS}
    for override in overrides:
        if override.key != "cluster":
            run = trees.assigned(run, override.key, override.value)
    if run["out"] is None and "out" not in (override.key for override in overrides):
        shard = f"-{plan.shard}".replace("/", "of") if plan.shard else ""
        run["out"] = f"results/{plan.experiment}{shard}.zarr"
    if not isinstance(run["out"], str) or not run["out"].strip():
        raise InputError(f"out must be the path of a store, not {run['out']!r}")
    limit = None if run["time_limit"] is None else seconds(run["time_limit"], "time_limit")
    if run["on_error"] not in (None, "record", "raise"):
        raise unknown("on_error", run["on_error"], ("record", "raise"))
    cluster = cluster_config(run["cluster"] or {})
    if not all(isinstance(pattern, str) for pattern in _as_list(run["files"])):
        raise InputError(f"files must list paths, as in files=[data.csv], not {run['files']!r}")
    most = None if run["max_saved"] is None else megabytes(str(run["max_saved"]), "max_saved") << 20
    out, raises = Path(run["out"]).expanduser(), run["on_error"] == "raise"
    return Request(plan, out, cluster, limit, raises, files=_as_list(run["files"]), most_saved_bytes=most)
