"""The progress of a study. It is read from the manifest, journal, lock and queue, so it is quick at any size."""

from __future__ import annotations

from collections import Counter
from contextlib import suppress
from pathlib import Path
from typing import Any

from estimators.common import platforms
from sim.config.shards import as_ranges
from sim.execution.backends.slurm.commands import Slurm, SlurmError
from sim.execution.backends.slurm.notice import Notice
from sim.store.array import JobArray
from sim.store.counts import Counts
from sim.store.files import log_folder
from sim.store.journal import read_journal
from sim.store.lock import last_note, live_writer
from sim.store.manifest import GROUP, JOURNAL, LOCK, Manifest
from sim.store.summary import journal_damage, read_summary_files
from sim.wording import count, duration, printable, scenario_name, slow_call_line

_REASONS = {
    "Priority": "other jobs come first",
    "Resources": "it is next, and waits for free cores or memory",
    "BeginTime": "its earliest start time has not come yet, for example after a requeue",
    "JobArrayTaskLimit": "cluster.workers limits how many run at a time",
    "Dependency": "it waits for another job to end",
    "JobHeld": "it is on hold; see `scontrol release`",
    "ReqNodeNotAvail": "its nodes are down or reserved",
    "PartitionTimeLimit": "its walltime is longer than the partition allows, so it will never start",
    "QOS": "it has reached a limit of its quality of service (QOS)",
    "Assoc": "it has reached a limit of your account",
}


def status(store: str | Path) -> dict[str, Any]:
    """How far a study has come, as `covsim status --json` prints it. It is safe during a run.

    Parameters
    ----------
    store : str or Path
        The folder of a study.

    Returns
    -------
    dict
        `state` (running, stopped or finished), `done`, `planned`, `failed`, `rate` and `seconds_left`; progress in
        `scenarios`; `failures`, `warnings` and `not_applicable`; `slow`, the calls that run far longer than
        usual; and the Slurm `jobs` of a submitted study.

    Examples
    --------
    >>> import sim
    >>> cube = sim.run("experiment=banerjee_wellner", replicates=100, out="lr.zarr", progress=False)
    >>> found = sim.status("lr.zarr")
    >>> found["state"], found["done"], found["failed"]
    ('finished', 100, 0)
    """
    root = Path(store).expanduser()
    writer = live_writer(root / GROUP / LOCK)
    manifest = Manifest.read(root)
    journal = read_journal(root / GROUP / JOURNAL)
    markers, position = journal.markers, journal.position
    to_retry = sum(number for marker in markers if marker.retry for _, _, number in marker.failures)
    counts = Counts(manifest, markers)
    shards = None
    array = JobArray.read(root)
    if array is not None and array.unfinished(counts):
        array.count_into(counts)
        shards = {"total": array.total, "unfinished": array.unfinished(counts)}
    done, planned = counts.progress()
    last = manifest.runs[-1] if manifest.runs else {}
    if writer is not None:
        state, rate, left = "running", writer.get("rate"), writer.get("seconds_left")
    else:
        summary = read_summary_files(root, manifest)
        is_whole = (
            done >= planned and not (to_retry or shards or manifest.is_searching) and summary and summary[1] == position
        )
        state = "finished" if is_whole else "stopped"
        rate = next((run["rate"] for run in reversed(manifest.runs) if run.get("rate")), None)
        left = 0.0 if done >= planned else (planned - done) / rate if rate else None
    scenarios, labels = [], {scenario.id: scenario.labels for scenario in manifest.scenarios}
    for scenario in manifest.scenarios:
        cells = counts.cells(scenario.id)
        scenarios.append(
            {
                "scenario": scenario.labels,
                "planned": manifest.share_size(scenario),
                "done": min(cell.committed for cell in cells.values()),
                "methods": {name: {"completed": c.completed, "failed": c.failed} for name, c in cells.items()},
            }
        )
    slow = [call | {"scenario": labels.get(call["scenario"], {})} for call in (writer or last).get("slow", ())]
    jobs = [] if state == "finished" else _jobs(root)
    if shards and any((job["role"], job["state"]) == ("shard", "RUNNING") for job in jobs or ()):
        state = "running"
    return {
        "store": str(root),
        "experiment": manifest.plan.experiment,
        "state": state,
        "done": done,
        "planned": planned,
        "failed": sum(cell.failed for cell in counts.all_cells()),
        "rate": rate,
        "seconds_left": left,
        "workers": writer.get("workers") if writer else None,
        "last_outcome": None if writer is not None else _last_outcome(root, last),
        "obstacle": (writer or {}).get("obstacle") or None,
        "shard": manifest.plan.shard,
        "shards": shards,
        "slurm_job": last.get("slurm_job"),
        "scenarios": scenarios,
        "failures": counts.failures(),
        "not_applicable": counts.not_applicable(),
        "to_retry": to_retry,
        "warnings": counts.warnings(),
        "slow": slow,
        "damage": journal_damage(root, journal),
        "jobs": jobs,
    }


def _last_outcome(root: Path, last: dict[str, Any]) -> str:
    return last_note(root / GROUP / LOCK) or str(last.get("outcome", "killed, or its machine went down"))


def _jobs(root: Path) -> list[dict[str, Any]] | None:
    """The study's Slurm jobs, or None if Slurm does not answer."""
    with suppress(OSError, SlurmError):
        notice = Notice.read(log_folder(root))
        if notice is None:
            return []
        slurm = Slurm(lambda _: None, notice.cluster, timeout=5)
        drivers = slurm.jobs(f"--jobs={notice.job}", retries=0) if notice.job else {}
        workers = [job for job in slurm.jobs(f"--name={notice.workers_name}", retries=0).values() if not job.has_ended]
        roles = ("merge", "shard") if notice.array else ("driver", "worker")
        return [
            {"job": job.id, "role": role, "state": job.state, "reason": job.reason, "ended": job.has_ended}
            for role, jobs in zip(roles, (drivers.values(), workers), strict=True)
            for job in jobs
        ]
    return None


def status_lines(found: dict[str, Any]) -> list[str]:
    """The result of `status`, in words."""
    is_queued = any(job["role"] != "worker" and not job["ended"] for job in found["jobs"] or ())
    state = "queued" if is_queued and found["state"] == "stopped" else found["state"]
    progress = f"{found['done']:,} of {found['planned']:,} replicates"
    shard = f", shard {found['shard']}" if found["shard"] else ""
    lines = [f"{found['store']} ({found['experiment']}{shard}): {state}, {progress}"]
    if found["rate"]:
        workers = "" if found["workers"] is None else f" on {count(found['workers'], 'worker')}"
        left = f", {duration(found['seconds_left'])} left" if found["done"] < found["planned"] else ""
        lines.append(f"Rate: {float(format(found['rate'], '.3g')):,g} replicates/s{workers}{left}")
    for entry in found["scenarios"]:
        if not entry["planned"] and not found["shard"]:  # a search has had no use for it
            continue
        failed = sum(method["failed"] for method in entry["methods"].values())
        lines.append(
            f"  {scenario_name(entry['scenario'])}: {entry['done']:,} of {entry['planned']:,}, {failed:,} failed"
        )
    for failure in found["failures"]:
        where = f"{scenario_name(failure['scenario'])}, {failure['method']}"
        lines.append(f"Failed {failure['count']:,}× ({where}): {failure['reason']}")
    for entry in found["not_applicable"]:
        where = f"{scenario_name(entry['scenario'])}, {entry['method']}"
        lines.append(f"Not applicable {entry['count']:,}× ({where}): {entry['reason']}".removesuffix(": "))
    for warning in found["warnings"]:
        where = f"{scenario_name(warning['scenario'])}, {warning['method']}, as in replicate {warning['replicate']}"
        lines.append(f"Warned {warning['count']:,}× ({where}): {warning['message']}")
    lines += map(slow_call_line, found["slow"])
    lines += [f"{count(found['to_retry'], 'failure')} will be computed again."] if found["to_retry"] else []
    lines += [f"Damage: {found['damage']}. Resume the study to compute what is missing."] if found["damage"] else []
    if shards := found["shards"]:
        left = f"; unfinished: {as_ranges(shards['unfinished'])}" if shards["unfinished"] else ", and wait to be merged"
        lines.append(
            f"Shards: {shards['total'] - len(shards['unfinished']):,} of {shards['total']:,} are finished{left}"
        )
    lines += [*_job_lines(found["jobs"]), *filter(None, [found["obstacle"]])]
    if state == "stopped":
        job = found["slurm_job"]
        outcome = found["last_outcome"]
        if outcome == "submitted":
            outcome = f"its job ended before it had recorded anything; see {log_folder(Path(found['store']))}"
        lines.append(f"Last run: {outcome}" + (f" (Slurm job {job})" if job else ""))
        lines.append(
            f"Continue with: covsim {'submit' if job else 'resume'} {platforms.quoted(found['store'])}"
            + (" cluster=…" if job else "")
        )
    return [printable(line) for line in lines]


def _job_lines(jobs: list[dict[str, Any]] | None) -> list[str]:
    if jobs is None:
        return ["Slurm did not answer, so the states of the jobs are not known."]

    def standing(job: dict[str, Any]) -> str:
        meaning = next((f": {words}" for start, words in _REASONS.items() if job["reason"].startswith(start)), "")
        return job["state"] + ("" if job["reason"] in ("None", "") else f" ({job['reason']}{meaning})")

    single = [job for job in jobs if job["role"] in ("driver", "merge")]
    lines = [f"{job['role'].capitalize()} job {job['job']}: {standing(job)}" for job in single]
    others = Counter((job["role"], standing(job)) for job in jobs if job not in single)
    return lines + [f"{count(number, f'{role} job')}: {state}" for (role, state), number in others.most_common()]
