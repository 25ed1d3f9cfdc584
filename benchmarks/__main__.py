"""Run the named sections, or all of them, and print Markdown tables."""

import argparse
import os
import pkgutil
import platform
import sys

from sim.execution.worker.pool import WORKER_ENVIRONMENT
from sim.execution.worker.threads import thread_variables

SECTIONS = {
    "python": "replicates:in_python",
    "r": "replicates:in_r",
    "small": "replicates:small_study",
    "many": "replicates:many",
    "bootstrap": "bootstraps:speed",
    "intervals": "intervals:speed",
    "profile": "intervals:profile",
    "fits": "fits:speed",
    "growth": "fits:growth",
    "startup": "framework:startup",
    "public": "framework:public",
    "workers": "framework:workers",
    "commits": "framework:commits",
    "scale": "scale:utilisation",
    "million": "framework:million",
    "memory": "framework:memory",
    "wide": "large:wide",
    "shards": "large:shards",
    "data": "large:data",
    "controls": "large:controls",
    "report": "reports:many_scenarios",
    "solve": "searches:solve",
    "worst": "searches:worst",
    "quantiles": "quantiles:coverage",
}

parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
parser.add_argument("sections", nargs="*", metavar="SECTION", help=", ".join(SECTIONS))
chosen = parser.parse_args().sections or list(SECTIONS)
if unknown := set(chosen) - set(SECTIONS):
    parser.error(f"unknown section {unknown.pop()}")
as_a_worker = WORKER_ENVIRONMENT | thread_variables(1)
if not as_a_worker.items() <= os.environ.items():  # time what a worker does, as it does it
    os.execve(sys.executable, sys.orig_argv, os.environ | as_a_worker)

print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
for name in chosen:
    section = pkgutil.resolve_name(f"benchmarks.{SECTIONS[name]}")
    print(f"\n## {name}\n\n{section.__doc__}\n", flush=True)
    for number, row in enumerate(section()):
        if number == 0:
            print(f"| {' | '.join(row)} |\n|{'---|' * len(row)}")
        print(f"| {' | '.join(row.values())} |", flush=True)
