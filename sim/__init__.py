"""covsim's framework: run Monte Carlo studies, load and analyse their cubes, fit your own data."""

from functools import cache
from typing import TYPE_CHECKING, Any

from estimators.common.lazy import lazy_exports
from estimators.errors import InputError
from sim.not_applicable import NotApplicable
from sim.python_errors import for_python
from sim.vectorising import vectorised

if TYPE_CHECKING:
    from estimators.general_bootstrap.means import of_means
    from sim.analysis.export import export
    from sim.analysis.figures import plot
    from sim.analysis.measures import summarise
    from sim.analysis.printed import table
    from sim.analysis.replay import replay
    from sim.analysis.report import report
    from sim.analysis.unpack import unpack
    from sim.api import resume, run
    from sim.execution.reporting.status import status
    from sim.fitting.check import check
    from sim.fitting.fit import fit
    from sim.methods.bootstrap import bootstrap
    from sim.searching import solve, worst
    from sim.store.reader import load
    from sim.updating.merging import merge

__all__ = [
    "InputError",
    "NotApplicable",
    "bootstrap",
    "check",
    "export",
    "fit",
    "load",
    "merge",
    "of_means",
    "plot",
    "replay",
    "report",
    "resume",
    "run",
    "solve",
    "status",
    "summarise",
    "table",
    "unpack",
    "vectorised",
    "worst",
]

_find, __dir__ = lazy_exports(
    __name__,
    {
        "bootstrap": "sim.methods.bootstrap:bootstrap",
        "check": "sim.fitting.check:check",
        "export": "sim.analysis.export:export",
        "fit": "sim.fitting.fit:fit",
        "load": "sim.store.reader:load",
        "merge": "sim.updating.merging:merge",
        "of_means": "estimators.general_bootstrap.means:of_means",
        "plot": "sim.analysis.figures:plot",
        "replay": "sim.analysis.replay:replay",
        "report": "sim.analysis.report:report",
        "resume": "sim.api:resume",
        "run": "sim.api:run",
        "solve": "sim.searching:solve",
        "status": "sim.execution.reporting.status:status",
        "summarise": "sim.analysis.measures:summarise",
        "table": "sim.analysis.printed:table",
        "unpack": "sim.analysis.unpack:unpack",
        "worst": "sim.searching:worst",
    },
)


@cache
def __getattr__(name: str) -> Any:
    return for_python(_find(name))
