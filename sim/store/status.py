"""How far a study has come; from the manifest, journal and lock alone, so it is quick at any size."""

import shlex
from pathlib import Path
from typing import Any

from sim.store.journal import read_journal
from sim.store.lock import live_writer
from sim.store.manifest import GROUP, JOURNAL, LOCK, Manifest
from sim.store.summary import read_summary_files
from sim.store.tally import Tally
from sim.wording import count, duration, scenario_name


def status(store: str | Path) -> dict[str, Any]:
    """The state (running, stopped or finished), progress per scenario, failures, rate and time left."""
    root = Path(store).expanduser()
    writer = live_writer(root / GROUP / LOCK)
    manifest = Manifest.read(root)
    markers, position = read_journal(root / GROUP / JOURNAL)
    tally = Tally(manifest, markers)
    done, planned = tally.progress()
    last = manifest.runs[-1] if manifest.runs else {}
    if writer is not None:
        state, rate, left = "running", writer.get("rate"), writer.get("seconds_left")
    else:
        summary = read_summary_files(root, manifest)
        state = "finished" if done >= planned and summary and summary[1] == position else "stopped"
        rate = next((run["rate"] for run in reversed(manifest.runs) if run.get("rate")), None)
        left = 0.0 if done >= planned else (planned - done) / rate if rate else None
    scenarios = []
    for scenario in manifest.scenarios:
        cells = tally.cells(scenario.id)
        scenarios.append(
            {
                "scenario": scenario.labels,
                "planned": manifest.planned(scenario),
                "done": min(cell.committed for cell in cells.values()),
                "methods": {name: {"completed": c.completed, "failed": c.failed} for name, c in cells.items()},
            }
        )
    return {
        "store": str(root),
        "experiment": manifest.plan.experiment,
        "state": state,
        "done": done,
        "planned": planned,
        "failed": sum(cell.failed for cell in tally.all_cells()),
        "rate": rate,
        "seconds_left": left,
        "workers": writer.get("workers") if writer else None,
        "last_outcome": None if writer is not None else last.get("outcome", "killed, or its machine went down"),
        "slurm_job": last.get("slurm_job"),
        "scenarios": scenarios,
        "failures": tally.failures(),
    }


def status_lines(found: dict[str, Any]) -> list[str]:
    """The result of `status`, in words."""
    progress = f"{found['done']:,} of {found['planned']:,} replicates"
    lines = [f"{found['store']} ({found['experiment']}): {found['state']}, {progress}"]
    if found["rate"]:
        workers = "" if found["workers"] is None else f" on {count(found['workers'], 'worker')}"
        left = f", {duration(found['seconds_left'])} left" if found["done"] < found["planned"] else ""
        lines.append(f"Rate: {float(format(found['rate'], '.3g')):,g} replicates/s{workers}{left}")
    for entry in found["scenarios"]:
        failed = sum(method["failed"] for method in entry["methods"].values())
        lines.append(
            f"  {scenario_name(entry['scenario'])}: {entry['done']:,} of {entry['planned']:,}, {failed:,} failed"
        )
    for failure in found["failures"]:
        where = f"{scenario_name(failure['scenario'])}, {failure['method']}"
        lines.append(f"Failed {failure['count']:,}× ({where}): {failure['reason']}")
    if found["state"] == "stopped":
        job = found["slurm_job"]
        queued = f" (Slurm job {job}; `squeue -j {job}` shows whether it is queued)" if job else ""
        lines.append(f"Last run: {found['last_outcome']}{queued}")
        lines.append(
            f"Continue with: covsim {'submit' if job else 'resume'} {shlex.quote(found['store'])}"
            + (" cluster=…" if job else "")
        )
    return lines
