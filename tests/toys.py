"""Small studies that several tests use."""

import json
from dataclasses import replace

import numpy as np
from scipy import stats

import sim
from sim.calls.clock import CallClock
from sim.calls.making import batches
from sim.calls.scenario import bind_scenarios
from sim.config.overrides import parse_override
from sim.config.request import new_request
from sim.usercode import global_generators


def scenario(words, **methods):
    found = bind_scenarios(new_request([parse_override(word) for word in words.split()], ["conf"]).plan)[0]
    like = next(iter(found.methods.values()))
    return replace(found, methods={name: replace(like, function=f) for name, f in methods.items()} or found.methods)


def rows(study, replicates):
    calls = [(replicate, name) for replicate in range(replicates) for name in study.methods]
    with global_generators.borrowed():
        return np.concatenate([batch.values for batch in batches(study, calls, CallClock())])


def design_of(draw, **attributes):
    return type("Design", (), {"sample": lambda self, n, rng: draw(self, n, rng), "truth": 0.0, **attributes})()


def z(x):
    return x.mean(), x.mean() - 1.96 / len(x) ** 0.5, x.mean() + 1.96 / len(x) ** 0.5


def request_for(words):
    return new_request([parse_override(word) for word in words.split()], ["conf"])


def scenarios(words):
    return bind_scenarios(request_for(words).plan)


MEAN = {"_target_": lambda n, rng, mean=0, sd=1: rng.normal(mean, sd, n), "truth": lambda grid, mean=0: mean}


def student(x):
    return {"estimate": x.mean(), "se": stats.sem(x), "df": len(x) - 1}


def outcomes(store="a.zarr"):
    return [run["outcome"] for run in json.loads(sim.load(store).attrs["runs"])]


TOY = "experiment=toy"


EXPOSED = "experiment=toy methods=[exposed] replicates=200"


RUN_EXPOSED = f"run --config-dir conf {EXPOSED} out=a.zarr"


def normal(n, rng, mean=0.0):
    return rng.normal(mean, 1, n)


#: Samples of one number each, without a grid.
NORMAL = {"_target_": normal, "truth": 0}


def wald(x):
    return {"estimate": x.mean(), "se": x.std(ddof=1) / len(x) ** 0.5}


def one_row(study, method, replicate):
    drawn = study.draw(replicate)
    return study.row(study.take(method, study.result(method, drawn)), drawn)
