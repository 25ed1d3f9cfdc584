"""Run every shipped experiment at full size, and keep its command, summary and figures here.

    python results/published/publish.py [EXPERIMENT ...]

Stores go to results/ under the working folder, so an interrupted call resumes.
"""

import sys
from pathlib import Path

import pandas as pd
import xarray as xr
from PIL import Image

import sim
from sim.analysis import figures, selection
from sim.analysis.headline import headline
from sim.config import catalogue

#: (kind, estimand) of the figures besides each study's main one.
MORE_FIGURES = {
    "compare": [("length", None)],
    "cox_bandwidth": [("chosen", None)],
    "cox_consistency": [("scatter", None), ("histogram", None)],
    "cox_coverage": [("noncoverage", "coefficient")],
    "cox_studentised": [("noncoverage", "coefficient")],
    "competing_risks": [("noncoverage", "hazard"), ("noncoverage", "cause_hazard")],
}


def stress_table(cube: xr.Dataset) -> pd.DataFrame:
    """Over the points with 0.05 < F(t) < 0.95, where the target for `robust` applies."""
    rows = []
    for labels, part in selection.slices(cube, ["n", "design"]):
        inside = part.isel(t=((part.truth > 0.05) & (part.truth < 0.95)).values)
        table = sim.summarise(inside, measures=["noncoverage", "length"]).set_index(["method", "measure"])
        for method, curve in zip(cube.method.values, inside.noncoverage, strict=True):
            worst = curve.argmax("t")
            rows.append(
                labels
                | {
                    "method": method,
                    "noncoverage": table.value[method, "noncoverage"],
                    "noncoverage_mcse": table.mcse[method, "noncoverage"],
                    "worst_point": float(curve[worst]),
                    "worst_point_mcse": float(inside.noncoverage_mcse.sel({"method": method})[worst]),
                    "worst_t": float(curve.t[worst]),
                    "length": table.value[method, "length"],
                    "length_mcse": table.mcse[method, "length"],
                    "length_ratio": table.value[method, "length"] / table.value["likelihood_ratio", "length"],
                    "completed": int(inside.completed.sel({"method": method})),
                    "failed": int(inside.failed.sel({"method": method})),
                }
            )
    return pd.DataFrame(rows)


def publish(experiment: str) -> None:
    cube, folder = sim.run(experiment=experiment), Path(__file__).parent / experiment
    if (cube.completed + cube.failed < cube.planned).any():
        sys.exit(f"{experiment} is incomplete")
    folder.mkdir(exist_ok=True)
    is_stress = experiment.startswith("stress")
    timeless = cube.drop_vars("cpu_seconds", errors="ignore")  # so that a rerun gives the same file
    (stress_table if is_stress else headline)(timeless).to_csv(folder / "summary.csv", index=False, float_format="%.4g")
    store, commands = f"results/{experiment}.zarr", [f"covsim run experiment={experiment}"]
    for kind, estimand in [(figures.kinds(cube)[0], None), *MORE_FIGURES.get(experiment, [])]:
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


if __name__ == "__main__":
    for name in sys.argv[1:] or catalogue.options("experiment"):
        publish(name)
