"""Run every shipped experiment, keep its command, summary and figures here, and write the tables of docs/findings.md.

    python results/published/publish.py [EXPERIMENT ...]

Stores go to results/ under the working folder, so an interrupted call resumes. The name `quantiles` stands for
`python -m benchmarks quantiles`, which is not an experiment and has no store. `worst_cases` and `calibrated_lengths`
stand for the studies in defaults.py.
"""

import sys
from functools import partial
from pathlib import Path

import defaults
import findings
import numpy as np
import pandas as pd
import xarray as xr
from PIL import Image

import sim
from benchmarks import quantiles
from sim.analysis import figures, selection
from sim.analysis.headline import headline
from sim.config import catalogue

#: (kind, estimand) of the figures besides each study's main one.
MORE_FIGURES = {
    "compare": [("length", None)],
    "cox_bandwidth": [("chosen", None)],
    "cox_consistency": [("scatter", None), ("histogram", None)],
    "cox_coverage": [("noncoverage", "coefficient")],
    "stress_causes": [("noncoverage", "hazard")],
    "cox_studentised": [("noncoverage", "coefficient")],
    "competing_risks": [("noncoverage", "hazard"), ("noncoverage", "cause_hazard")],
}


#: These have so many scenarios that they are published below their full size.
REDUCED = {
    "search_causes": "replicates=150",
    "search_cox": "replicates=200 bootstraps=100",
    "search_current_status": "replicates=400",
    "search_scheduled_causes": "replicates=200",
    "search_scheduled_cox": "replicates=200 bootstraps=50",
    "search_scheduled_status": "replicates=400",
    "stress_causes": "replicates=400 bootstraps=100",
    "stress_cox": "replicates=400 bootstraps=100",
    "stress_scheduled_causes": "replicates=400",
    "stress_scheduled_cox": "replicates=400 bootstraps=50",
}


def target_table(cube: xr.Dataset) -> pd.DataFrame:
    """A row per scenario, method and estimand, with the figures that docs/findings.md sets targets for."""
    rows, scenarios = [], selection.scenario_dims(cube)
    for prefix in selection.estimands(cube):
        names = ("noncoverage", "noncoverage_mcse", "length", "truth")
        measures = cube[[*{prefix + name for name in names} | {"truth", "completed", "failed"}]].load()
        is_cox = "coefficient" in cube.dims
        for labels, whole in selection.slices(measures, scenarios + ["cause"] * ("cause" in cube.dims)):
            part = whole.isel(t=whole.truth.notnull().values)  # a design may have points of its own
            miss, mcse, length, truth = (part[prefix + name].values for name in names)
            # Where coverage counts, and where length does.
            everywhere = np.ones(truth.size, bool)
            counted = (truth > 0.02) & (truth < 0.98) if is_cox and not prefix else everywhere
            middle = np.abs(np.linspace(-1, 1, truth.size)) <= 1 / 3
            measured = counted if is_cox else middle if prefix else (truth > 0.05) & (truth < 0.95)
            measured = measured if measured.any() else everywhere
            for k, method in enumerate(cube.method.values):
                if np.isfinite(miss[k, counted]).any():
                    worst = np.nanargmax(miss[k, counted])
                    rows.append(
                        labels
                        | {
                            "estimand": prefix.rstrip("_") or "distribution",
                            "method": method,
                            "noncoverage": np.nanmean(miss[k, counted]),
                            "worst_point": miss[k, counted][worst],
                            "worst_point_mcse": mcse[k, counted][worst],
                            "worst_t": np.nan if prefix == "coefficient_" else part.t.values[counted][worst],
                            "length": np.nanmean(length[k, measured]),
                            "completed": int(part.completed[k]),
                            "failed": int(part.failed[k]),
                        }
                    )
    return pd.DataFrame(rows)


def at_each_point(cube: xr.Dataset) -> pd.DataFrame:
    """The measures of a Cox model's baseline at each t, and those of each coefficient."""
    measures = ["noncoverage", "length", "bias"]
    baseline = sim.summarise(cube, at=cube.t.values.tolist(), measures=measures)
    coefficients = sim.summarise(cube, estimand="coefficient", measures=measures)
    return _stacked({"distribution": baseline, "coefficient": coefficients})


def away_from_the_ends(cube: xr.Dataset) -> pd.DataFrame:
    """The means over 0.3 ≤ t ≤ 1.2 for competing risks. Near the ends, every smoothed bootstrap misses often."""
    means = partial(sim.summarise, cube, between=(0.3, 1.2), measures=["noncoverage", "length"])
    hazards = {estimand: means(estimand=estimand) for estimand in ("hazard", "cause_hazard")}
    return _stacked({"distribution": means(), **hazards})


def _stacked(by_estimand: dict[str, pd.DataFrame]) -> pd.DataFrame:
    table = pd.concat(by_estimand, names=["estimand"]).reset_index("estimand")
    shown = ["measure", "value", "mcse"]
    labels = table.columns.drop([*shown, "lower", "upper", "flag", "completed", "failed"])
    return table[[*labels, *shown]]


#: What goes into details.csv, for the tables of docs/findings.md that need more than the summary.
DETAILS = {"cox_coverage": at_each_point, "cox_studentised": at_each_point, "competing_risks": away_from_the_ends}


def publish(experiment: str) -> None:
    words = [f"experiment={experiment}", *REDUCED.get(experiment, "").split()]
    cube, folder = sim.run(*words), Path(__file__).parent / experiment
    if (cube.completed + cube.failed < cube.planned).any():
        sys.exit(f"{experiment} is incomplete")
    folder.mkdir(exist_ok=True)
    is_stress, is_search = experiment.startswith("stress"), experiment.startswith("search")
    timeless = cube.drop_vars("cpu_seconds", errors="ignore")  # so that a rerun gives the same file
    (target_table if is_stress or is_search else headline)(timeless).to_csv(
        folder / "summary.csv", index=False, float_format="%.4g"
    )
    if experiment in DETAILS:
        DETAILS[experiment](cube).to_csv(folder / "details.csv", index=False, float_format="%.6g")
    has_no_figure = is_search or "scheduled" in experiment  # each schedule has a time scale of its own
    store, commands = f"results/{experiment}.zarr", [f"covsim run {' '.join(words)}"]
    for kind, estimand in [] if has_no_figure else [(figures.kinds(cube)[0], None), *MORE_FIGURES.get(experiment, [])]:
        path = folder / f"{'_'.join(filter(None, (estimand, kind)))}.png"
        figures.save(
            sim.plot(cube.sel(n=[1000]) if is_stress else cube, kind, **({"estimand": estimand} if estimand else {})),
            path,
        )
        Image.open(path).convert("RGB").quantize(128).save(path, optimize=True)  # a third of the size
        options = " n=1000" * is_stress + (f" --estimand {estimand}" if estimand else "")
        commands.append(f"covsim plot {store}{options} --kind {kind} --out {path.name}")
    commands.append(f"python results/published/publish.py {experiment}  # all of the above, and summary.csv")
    (folder / "command.txt").write_text("\n".join(commands) + "\n")


def publish_quantiles() -> None:
    table, folder = pd.DataFrame(quantiles.coverage()), Path(__file__).parent / "quantiles"
    folder.mkdir(exist_ok=True)
    table.to_csv(folder / "summary.csv", index=False)
    commands = ["python -m benchmarks quantiles", "python results/published/publish.py quantiles  # into summary.csv"]
    (folder / "command.txt").write_text("\n".join(commands) + "\n")


def publish_defaults(name: str) -> None:
    commands, tables = zip(*defaults.PARTS[name](), strict=True)
    folder = Path(__file__).parent / name
    folder.mkdir(exist_ok=True)
    pd.concat(tables).to_csv(folder / "summary.csv", index=False, float_format="%.4g")
    last = f"python results/published/publish.py {name}  # all of the above, and summary.csv"
    (folder / "command.txt").write_text("\n".join([*commands, last]) + "\n")


if __name__ == "__main__":
    for name in sys.argv[1:] or [*catalogue.options("experiment"), "quantiles", *defaults.PARTS]:
        if name == "quantiles":
            publish_quantiles()
        elif name in defaults.PARTS:
            publish_defaults(name)
        else:
            publish(name)
    findings.write()
