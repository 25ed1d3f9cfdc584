"""The bandwidth study: how well do the two bootstrap MSE curves find the best bandwidth?"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from estimators.common.types import Floats
from estimators.errors import InputError
from sim.config.schema import Settings
from sim.measures.average import Average, Variable
from sim.studies.protocol import ContractError, Layout, Study
from sim.targets import Target

STEPS = ("par", "smo")


class BandwidthStudy(Study):
    def layout(self, targets: Mapping[str, Target], settings: Settings, grid: Floats) -> Layout:
        from sim.methods.cox import TwoStep, rule_for

        rule = rule_for(settings.bandwidth, grid)
        if not isinstance(rule, TwoStep) or rule.widths is None:
            raise InputError("a bandwidth study needs the rule two_step with bandwidth.candidates")
        if grid.size != 1:
            raise InputError("a bandwidth study needs a grid of exactly one point. Give a grid such as grid=[1]")
        variables = {"estimate": ("h",), **{f"replicate_bmse_{step}": ("h",) for step in STEPS}}
        scalars: dict[str, tuple[str, ...]] = dict.fromkeys(
            (*(f"replicate_h_{step}" for step in STEPS), "failed_resamples"), ()
        )
        truth: dict[str, Variable] = {"truth": ((), float(np.ravel(targets[""].truth)[0]))}
        return Layout({"h": rule.widths.tolist()}, variables | scalars, truth, {"": f"F₀({grid[0]:g})"})

    def row_of(self, result: Any, layout: Layout) -> Floats:
        try:
            choice, estimates = result
            same = choice.candidates.tolist() == layout.coords["h"] and np.shape(estimates) == choice.candidates.shape
        except (TypeError, ValueError, AttributeError):
            same = False
        if not same:
            raise ContractError("expected (BandwidthChoice, the estimate at each of the study's candidates)")
        curves = {
            f"replicate_{name}_{step}": getattr(choice, f"{name}_{step}") for name in ("bmse", "h") for step in STEPS
        }
        return layout.pack({"estimate": estimates, "failed_resamples": choice.failed_resamples, **curves})

    def measure(self, values: Mapping[str, Floats], layout: Layout) -> dict[str, Floats]:
        errors = values["estimate"] - layout.constant("truth")
        measures = {"bias": errors, "mse": errors**2, "failed_resamples": values["failed_resamples"]}
        for step in STEPS:
            chosen = values[f"replicate_h_{step}"]
            is_chosen = (chosen[:, None] == np.array(layout.coords["h"])).astype(np.float64)
            measures |= {
                f"bmse_{step}": values[f"replicate_bmse_{step}"],
                f"h_{step}": chosen,
                f"h_{step}_share": is_chosen,
                f"mse_at_h_{step}": (is_chosen * errors**2).sum(axis=1),
            }
        return measures

    def spreads(self, layout: Layout) -> list[str]:
        return [f"h_{step}" for step in STEPS]

    def reduce(self, averages: Mapping[str, Average], layout: Layout) -> dict[str, Variable]:
        cube = averages["failed_resamples"].as_count("failed_resample_count", ())
        for name in ("bias", "mse", "bmse_par", "bmse_smo"):
            cube |= averages[name].as_mean(name, ("h",))
        for step in STEPS:
            cube |= averages[f"h_{step}"].as_mean(f"h_{step}", ()) | averages[f"h_{step}"].as_spread(f"h_{step}_sd", ())
            cube |= averages[f"h_{step}_share"].as_share(f"h_{step}_share", ("h",))
            cube |= averages[f"mse_at_h_{step}"].as_mean(f"mse_at_h_{step}", ())
        mse, best = averages["mse"], int(np.nan_to_num(averages["mse"].mean, nan=np.inf).argmin())
        h_best = layout.coords["h"][best] if mse.count[best] else np.nan
        return cube | {"h_best": ((), h_best), "mse_best": ((), mse.mean[best]), "mse_best_mcse": ((), mse.mcse[best])}

    def running(self, averages: Mapping[str, Average]) -> dict[str, float]:
        return {"h_smo": float(averages["h_smo"].mean)}


STUDY = BandwidthStudy()
