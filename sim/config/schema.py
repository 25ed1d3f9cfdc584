"""Structured configs: every key a user can set, with its type and limits."""

import copy
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any, ClassVar, TypeVar

from estimators.common import checks
from estimators.errors import InputError
from sim.config.search import SEARCH_KEYS
from sim.config.trees import Tree, as_json
from sim.wording import unknown

MAX_REPLICATES = 1_000_000_000
MAX_SCENARIOS = 10_000
MAX_SHARDS = 100_000

Schema = TypeVar("Schema")


@dataclass
class Settings:
    """The statistical settings of one scenario. They can be swept, and conf/covsim.yaml explains each key."""

    study: str = "coverage"
    design: Any = None
    method: Any = None
    n: Any = None
    bootstraps: Any = None
    level: Any = None
    grid: Any = None
    kernel: str | None = None
    bandwidth: Any = None
    seed: Any = None
    scores: Any = None
    null_value: Any = None
    alpha: Any = None

    def __post_init__(self) -> None:
        self.n = checks.whole_number(self.n, "n", 1, checks.MAX_SUBJECTS)
        self.bootstraps = checks.bootstraps(self.bootstraps)
        self.level = checks.level(self.level)
        self.seed = checks.whole_number(self.seed, "seed", 0, 2**63 - 1)
        if self.scores is not None and not (
            isinstance(self.scores, dict) and all(isinstance(own, dict) for own in self.scores.values())
        ):
            raise InputError("scores must map names to functions, as in scores: {fdp: {_target_: my_file.fdp}}")
        if self.alpha is not None and not (checks.is_number(self.alpha) and 0 < self.alpha < 1):
            raise InputError(f"alpha must be a number between 0 and 1, such as 0.05, not {self.alpha!r}")
        if self.null_value is not None:
            _check_null_value(self.null_value)

    def for_tests(self) -> Tree:
        """The keys of tests that the study sets. A function that names one of the others keeps its own default."""
        given = {"null_value": self.null_value, "alpha": self.alpha}
        return {key: value for key, value in given.items() if value is not None}


def _check_null_value(given: Any) -> None:
    values = list(given.values()) if isinstance(given, dict) else [given]
    if not (values and all(checks.is_number(value) and math.isfinite(value) for value in values)):
        raise InputError(
            f"null_value must be a number, or one per estimand as in {{mean: 0, sd: 1}}, not {given!r}. "
            "To try several values, sweep it"
        )


SCIENCE_KEYS = tuple(entry.name for entry in fields(Settings))
#: What the report says about the study. They affect no number.
TEXT_KEYS = ("title", "description")
#: How much of the study to run, and where.
OTHER_KEYS = (
    *("experiment", "methods", "replicates", "target_mcse", "replicate_timeout", "unchecked", "sweep", "scenarios"),
    *("out", "time_limit", "cluster", "on_error", "files", "max_saved", "labels", "shard"),
    *TEXT_KEYS,
    *SEARCH_KEYS,
)


@dataclass(kw_only=True)
class ClusterConfig:
    """What every kind of cluster has."""

    is_on_this_machine: ClassVar[bool] = False

    kind: str = ""
    #: The cores of each replicate. None is one, or as many as the user's own OMP_NUM_THREADS says.
    threads: int | None = None

    def __post_init__(self) -> None:
        if self.threads is not None:
            checks.whole_number(self.threads, "cluster.threads", 1, 1024)


@dataclass
class SerialConfig(ClusterConfig):
    """conf/cluster/serial.yaml."""

    is_on_this_machine: ClassVar[bool] = True

    kind: str = "serial"


@dataclass
class LocalConfig(ClusterConfig):
    """conf/cluster/local.yaml."""

    is_on_this_machine: ClassVar[bool] = True

    kind: str = "local"
    workers: int | None = None
    tls: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.workers is not None:
            checks.whole_number(self.workers, "cluster.workers", 1, 1024)


@dataclass
class ExternalConfig(ClusterConfig):
    """conf/cluster/external.yaml."""

    kind: str = "external"
    address: str | None = None
    scheduler_file: str | None = None
    tls_ca_file: str | None = None
    tls_cert: str | None = None
    tls_key: str | None = None
    worker_timeout: str = "10m"

    def __post_init__(self) -> None:
        super().__post_init__()
        if not (self.address or self.scheduler_file):
            raise InputError("cluster=external needs cluster.address=tcp://HOST:PORT or cluster.scheduler_file")
        seconds(self.worker_timeout, "cluster.worker_timeout")


@dataclass
class GivenConfig(ClusterConfig):
    """A Dask cluster or client that was passed to `sim.run`."""

    kind: str = "given"
    given: Any = None


@dataclass
class ManagedConfig(ClusterConfig):
    """conf/cluster/dask.yaml."""

    kind: str = "dask"
    _target_: str | None = None
    workers: int = 16
    tls: bool = True
    worker_timeout: str = "6h"
    #: All other keys, which are the arguments of that class.
    arguments: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        super().__post_init__()
        if not self._target_:
            raise InputError("cluster.kind=dask needs cluster._target_, such as dask_jobqueue.PBSCluster")
        checks.whole_number(self.workers, "cluster.workers", 1, 100_000)
        seconds(self.worker_timeout, "cluster.worker_timeout")


@dataclass
class SlurmConfig(ClusterConfig):
    """conf/cluster/slurm.yaml."""

    kind: str = "slurm"
    mode: str = "jobs"
    workers: int = 16
    cores: int = 4
    memory: str | None = "4GB"
    walltime: str = "2h"
    driver_walltime: str | None = None
    driver_memory: str | None = "2GB"
    queue: str | None = None
    account: str | None = None
    interface: str | None = None
    host: str | None = None
    tls: bool = True
    setup: list[str] = field(default_factory=list)
    directives: list[str] = field(default_factory=list)
    worker_directives: list[str] = field(default_factory=list)
    shards: int | None = None
    max_requeues: int = 10
    worker_timeout: str = "6h"
    command_timeout: str = "30s"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.mode not in ("jobs", "allocation", "array"):
            raise unknown("cluster.mode", self.mode, ("jobs", "allocation", "array"))
        for name, lowest, highest in (("workers", 1, 100_000), ("cores", 1, 1024), ("max_requeues", 0, 1000)):
            checks.whole_number(getattr(self, name), f"cluster.{name}", lowest, highest)
        if self.shards is not None and self.mode != "array":
            raise InputError("cluster.shards needs cluster.mode=array")
        checks.whole_number(1 if self.shards is None else self.shards, "cluster.shards", 1, MAX_SHARDS)
        self.cores = min(self.cores, self.workers)
        for name in ("walltime", "driver_walltime"):
            value = getattr(self, name)
            seconds(value or self.walltime, f"cluster.{name}")
            if value is not None and value.isdigit():  # Slurm reads a bare number as minutes, and not as seconds
                setattr(self, name, f"{value}m")
        seconds(self.worker_timeout, "cluster.worker_timeout")
        seconds(self.command_timeout, "cluster.command_timeout")
        for name in ("memory", "driver_memory"):
            if getattr(self, name) is not None:
                megabytes(getattr(self, name), f"cluster.{name}")
        for line in (*self.directives, *self.worker_directives):
            if not line.startswith("-") or "\n" in line:
                raise InputError(
                    f"each entry of cluster.directives must be one sbatch option, such as --qos=long, not {line!r}"
                )

    def for_workers(self) -> "SlurmConfig":
        """The config of a job that holds workers: its `directives` include the `worker_directives`."""
        return replace(self, directives=[*self.directives, *self.worker_directives], worker_directives=[])


CLUSTER_SCHEMAS: dict[str, Any] = {
    "serial": SerialConfig,
    "local": LocalConfig,
    "external": ExternalConfig,
    "dask": ManagedConfig,
    "slurm": SlurmConfig,
}


def cluster_config(tree: Tree) -> ClusterConfig:
    kind = tree.get("kind", "local")
    if not isinstance(kind, str) or kind not in CLUSTER_SCHEMAS:
        raise unknown("cluster.kind", kind, CLUSTER_SCHEMAS)
    if kind == "dask":
        own = {entry.name for entry in fields(ManagedConfig)} - {"arguments"}
        arguments = {key: value for key, value in tree.items() if key not in own and value is not None}
        config = structured(ManagedConfig, {key: tree[key] for key in own & tree.keys()}, "cluster.")
        return replace(config, arguments=arguments)
    lines = ("setup", "directives", "worker_directives")
    tree = tree | {key: [tree[key]] for key in lines if isinstance(tree.get(key), str)}
    return structured(CLUSTER_SCHEMAS[kind], tree, "cluster.")


def structured(schema: type[Schema], tree: Mapping[str, Any], prefix: str = "") -> Schema:
    """An instance of the dataclass, with unknown keys and wrong types refused."""
    from omegaconf import OmegaConf  # workers never need it
    from omegaconf.errors import OmegaConfBaseException

    names = [entry.name for entry in fields(schema)]  # type: ignore[arg-type]
    for key in tree:
        if key not in names:
            raise unknown("key", f"{prefix}{key}", [prefix + name for name in names])
    try:
        checked = OmegaConf.merge(OmegaConf.structured(schema), _escaped(dict(tree)))
        return OmegaConf.to_object(checked)  # type: ignore[return-value]
    except (OmegaConfBaseException, TypeError) as error:
        key = getattr(error, "full_key", None) or ""
        raise InputError(f"{prefix}{key}: {str(error).splitlines()[0]}") from None


def checked_settings(tree: Tree) -> Settings:
    """The checked settings of one scenario. They hold a copy of the tree, so scenarios share nothing."""
    for key in ("study", "kernel"):
        if not isinstance(tree[key], str | None):
            raise InputError(f"{key} must be a name, not {as_json(tree[key])!r}")
    return Settings(**copy.deepcopy(tree))


def _escaped(value: Any) -> Any:
    """Escape each `${` for OmegaConf. Interpolations are already resolved, so any that remains is plain text."""
    if isinstance(value, str):
        return re.sub(r"(\\*)\$\{", lambda match: 2 * match[1] + r"\${", value)
    if isinstance(value, dict):
        return {key: _escaped(item) for key, item in value.items()}
    return [_escaped(item) for item in value] if isinstance(value, list) else value


def seconds(value: Any, name: str) -> float:
    """A duration: 90s, 30m, 1h30m, 2d, a number of seconds, or Slurm's M:S, H:M:S, D-H, D-H:M or D-H:M:S."""
    text, total = str(value).strip().lower(), 0.0
    number = r"(\d+(?:\.\d+)?)"
    if re.fullmatch(number, text):
        total = float(text)
    elif clock := re.fullmatch(r"(\d+)-(\d+)(?::(\d+))?(?::(\d+))?", text):
        total = sum(int(part or 0) * unit for part, unit in zip(clock.groups(), (86400, 3600, 60, 1), strict=True))
    elif clock := re.fullmatch(r"(?:(\d+):)?(\d+):(\d+)", text):
        total = sum(int(part or 0) * unit for part, unit in zip(clock.groups(), (3600, 60, 1), strict=True))
    elif re.fullmatch(rf"({number} *(d|h|min|m|s) *)+", text):
        units = {"d": 86400, "h": 3600, "m": 60, "s": 1}
        total = sum(float(size) * units[unit] for size, unit in re.findall(rf"{number} *([dhms])", text))
    if total <= 0:
        raise InputError(f"{name} must be a duration such as 90s, 30m, 8h or 08:00:00, not {value!r}")
    return total


def megabytes(value: str, name: str) -> int:
    """A memory size, in Slurm's binary units."""
    match = re.fullmatch(r"(\d+(?:\.\d+)?) *([mgt])i?b?", value.strip().lower())
    size = int(float(match[1]) * 1024 ** "mgt".index(match[2])) if match else 0
    if size < 1:
        raise InputError(f"{name} must be a size such as 500MB or 4GB, not {value!r}")
    return size
