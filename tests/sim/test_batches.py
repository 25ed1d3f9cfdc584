"""What is done for many calls at once gives what each call alone would: streams, seeding, packing and shared work."""

import contextvars
import copy
import decimal
import os
import pickle
import random
from dataclasses import replace
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import sim
from estimators import cox
from estimators.competing_risks import estimates
from sim.config.overrides import parse_override
from sim.config.request import new_request
from sim.config.trees import stable_hash
from sim.designs.contract import Target
from sim.execution.child.call_clock import CallClock
from sim.execution.child.calls import batches, batches_sparing_seeds
from sim.shipped import examples
from sim.studies import coverage_rows, streams
from sim.studies.coverage import STUDY
from sim.studies.scenario import bind_scenarios
from sim.usercode import global_generators

WORD = st.one_of(st.integers(0, 3), st.integers(2**32 - 2, 2**32 + 1), st.integers(0, 2**63 - 1))


def scenario(words, **methods):
    found = bind_scenarios(new_request([parse_override(word) for word in words.split()], ["conf"]).plan)[0]
    like = next(iter(found.methods.values()))
    return replace(found, methods={name: replace(like, function=f) for name, f in methods.items()} or found.methods)


def rows(make, study, replicates):
    calls = [(replicate, name) for replicate in range(replicates) for name in study.methods]
    with global_generators.borrowed():
        return np.concatenate([batch.values for batch in make(study, calls, CallClock())])


@given(WORD, WORD, st.one_of(st.integers(0, 2000), st.integers(0, 2**32 - 1)), WORD)
def test_streams_are_numpys(seed, data, replicate, stream):
    def uses(rng):
        sequence = rng.bit_generator.seed_seq
        drawn = [
            rng.random(),
            rng.spawn(2)[1].random(),
            rng.spawn(1)[0].random(),
            np.random.default_rng(sequence).random(),
        ]
        copies = [pickle.loads(pickle.dumps(rng)), copy.deepcopy(rng)]
        drawn += [value for own in copies for value in (own.random(), own.spawn(1)[0].random())]
        return drawn, sequence.generate_state(3).tolist(), sequence.spawn_key, repr(sequence)

    theirs = np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(data, replicate, stream)))
    assert uses(streams.generator(seed, data, replicate, stream)) == uses(theirs)


LAW = stats.norm()


def restoring(save, draw, restore):
    state, noise = save(), draw()
    restore(state)
    return noise


def in_a_fork():
    reading, writing = os.pipe()
    if not (child := os.fork()):
        os.write(writing, np.random.random(1).tobytes())
        os._exit(0)
    os.waitpid(child, 0)
    os.close(writing)
    with os.fdopen(reading, "rb") as pipe:
        return np.frombuffer(pipe.read())[0]


KEPT = np.random.Generator(np.random.get_bit_generator())
DRAWS = {
    "numpy": np.random.random,
    "python": random.random,
    "frozen law": lambda: abs(LAW.rvs()),
    "copied law": lambda: abs(copy.deepcopy(LAW).rvs()),
    "copied python": lambda: copy.copy(global_generators.pythons()).random(),
    "copied bits": lambda: np.random.Generator(copy.deepcopy(np.random.get_bit_generator())).random(),
    "jumped bits": lambda: np.random.Generator(np.random.get_bit_generator().jumped()).random(),
    "kept bits": KEPT.random,
    "restored numpy": lambda: restoring(np.random.get_state, np.random.random, np.random.set_state),
    "restored python": partial(restoring, random.getstate, random.random, random.setstate),
    "fork": in_a_fork,
}


@pytest.mark.filterwarnings("ignore:This process")
@pytest.mark.parametrize("draw", DRAWS)
def test_sparing_the_seeds_changes_nothing_even_in_a_rare_branch(draw, monkeypatch):
    monkeypatch.setattr("sim.execution.child.calls._QUICK_SECONDS", 1)  # however busy this machine is
    study = scenario(
        "experiment=toy methods=[usual]", method=lambda x: (x[0], x[0] + (DRAWS[draw]() if x[0, 0] > 2.6 else 1))
    )
    expected = rows(batches, study, 3000)
    assert np.unique(np.round(np.diff(expected[:, [3, 5]]), 9)).size > 3
    assert_array_equal(rows(batches_sparing_seeds, study, 3000), expected)


def test_seeds_are_spared_for_code_that_leaves_the_generators_alone(monkeypatch):
    study, seeded, seed = (
        scenario("experiment=toy methods=[usual]", quick=lambda x: (x[0], x[0])),
        [],
        global_generators.seed,
    )
    expected = rows(batches, study, 2000)
    monkeypatch.setattr("sim.execution.child.calls._QUICK_SECONDS", 1)  # however busy this machine is
    monkeypatch.setattr(generators, "seed", lambda *key: (seeded.append(key), seed(*key)))
    assert_array_equal(rows(batches_sparing_seeds, study, 2000), expected)
    assert len(seeded) < 20


def test_large_blocks_on_workers_replay_and_record_only_seeded_deaths(run):
    def rarely(x):
        if x[0, 0] > 3.5 and np.random.random() < 0.5:
            os._exit(1)
        return x[0], x[0] + (np.random.random() if x[0, 1] > 3.5 else 1)

    def unharmed(x):
        dies = x[0, 0] > 3.5 and np.random.random() < 0.5
        return x[0], x[0] + (np.nan if dies else np.random.random() if x[0, 1] > 3.5 else 1)

    cube = run("experiment=toy replicates=20000", methods={"method": rarely}).squeeze()
    study = scenario("experiment=toy methods=[usual]", method=unharmed)
    study.methods["method"] = replace(study.methods["method"], stream=stable_hash("method"))
    expected = study.layout.unpack(rows(batches, study, 20000))["upper"]
    assert cube.failed == np.isnan(expected[:, 0]).sum() > 0
    assert_array_equal(cube.upper, expected)


def plain_row(parts, alpha=0.05):
    """One point of one call; None if it is a failure."""
    row = {name: float(value) for name, value in parts.items()}
    law = stats.t(row.pop("df")) if "df" in row else stats.norm
    if "se" in row:
        with np.errstate(all="ignore"):
            half, score = row["se"] * law.ppf(1 - alpha / 2), np.float64(row["estimate"]) / row["se"]
            row = {
                "lower": row["estimate"] - half,
                "upper": row["estimate"] + half,
                "pvalue": 2 * law.sf(abs(score)),
            } | row
    has_limits = "lower" not in row or row["lower"] <= row["upper"]
    return row if has_limits and np.isfinite(row.get("estimate", 0)) else None


NUMBER = st.sampled_from([-1.5, 0, 1, np.float64(2.5), np.inf, -np.inf, np.nan])
TESTS = {"se": st.sampled_from([0.0, 0.5, np.nan]), "df": st.sampled_from([1, 7.5]), "pvalue": st.floats(0, 1)}
PARTS = st.one_of(
    st.fixed_dictionaries({"lower": NUMBER, "upper": NUMBER}, optional={"estimate": NUMBER}),
    st.fixed_dictionaries({"estimate": NUMBER, "se": TESTS["se"]}, optional={"df": TESTS["df"]}),
    st.fixed_dictionaries({"estimate": NUMBER, "lower": NUMBER, "upper": NUMBER, **TESTS}),
    st.fixed_dictionaries({"estimate": NUMBER}),
)


@given(st.lists(st.tuples(PARTS, st.booleans(), st.booleans()), max_size=8))
def test_a_mixed_batch_is_packed_like_each_call_alone(calls):
    settings = type("Settings", (), {"level": 0.95})
    layout = STUDY.for_users_methods(STUDY.layout({"": Target("", np.zeros(1), {"t": [0]})}, settings, np.zeros(1)))
    results = []
    for parts, as_arrays, by_position in calls:
        given = {name: np.array([value], float) for name, value in parts.items()} if as_arrays else parts
        may_be_tuple = "lower" in parts and "se" not in parts
        ordered = tuple(given[name] for name in ("estimate", "lower", "upper") if name in given)
        results.append(ordered if by_position and may_be_tuple else given)
    for take in (coverage_rows.take, coverage_rows.take_as_read):
        packed, errors = STUDY.pack([take(result, layout) for result in results], layout)
        for k, (parts, *_) in enumerate(calls):
            expected, found = plain_row(parts), layout.unpack(packed[k])
            assert (k in errors) == (expected is None)
            for name in ("estimate", "lower", "upper", "se", "pvalue") if expected else ():
                assert_allclose(found[name], expected.get(name, np.nan), rtol=1e-9)


def test_a_method_may_reuse_its_arrays_and_change_its_arguments():
    buffer = np.empty(2)

    def thrifty(x):
        buffer[:] = x[0]
        x[:] = 0
        return buffer, buffer

    study = scenario("experiment=toy methods=[usual]", thrifty=thrifty, other=lambda x: (x[0], x[0]))
    found = rows(batches, study, 50)
    assert_array_equal(found[::2], found[1::2])
    assert np.unique(found[:, 3]).size == 50


@pytest.mark.parametrize("pair", [lambda x: (x, x), lambda x: {0: x, 1: x}])
def test_an_array_that_a_sample_holds_twice_stays_one(pair):
    def method(sample):
        sample[0][:] = 1
        return sample[1], sample[1]

    (bound,) = scenario("experiment=toy methods=[usual]", method=method).methods.values()
    sample = pair(np.zeros(2))
    assert (bound(sample, None, None)[0].tolist(), sample[0].tolist()) == ([1, 1], [0, 0])


def test_a_method_sees_the_context_that_its_design_set():
    def sample(n, rng):
        decimal.getcontext().prec = 3

    study = scenario("experiment=toy methods=[usual]", method=lambda x: ([0, 0], [decimal.getcontext().prec] * 2))
    study = replace(study, design=replace(study.design, given=SimpleNamespace(sample=sample)))
    found = contextvars.Context().run(rows, batches, study, 2)
    assert (study.layout.unpack(found)["upper"] == 3).all()


def counting(monkeypatch, module, name):
    function, calls = getattr(module, name), []
    monkeypatch.setattr(module, name, lambda *args, **options: calls.append(1) or function(*args, **options))
    return calls


def test_cox_rules_with_one_stream_resample_once(monkeypatch):
    study, calls = "experiment=cox_coverage n=100 bootstraps=20 bandwidth=0.5", counting(monkeypatch, cox, "bootstrap")
    rows(batches, scenario(study), 3)
    assert len(calls) == 3
    rows(batches, scenario(f"{study} method.cox_basic.stream=other"), 3)
    assert len(calls) == 3 + 6


@pytest.mark.filterwarnings("ignore::estimators.DataWarning")
def test_the_competing_risks_mle_is_fitted_once(monkeypatch):
    calls = counting(monkeypatch, estimates, "solve")
    rows(batches, scenario("experiment=competing_risks n=100 bootstraps=20"), 2)
    assert len(calls) == 2
    for options in ({}, {"method": "smooth", "statistic": "hazard"}, {"method": "sen_xu"}):
        calls.clear()
        sim.fit(next(path for path in examples() if "competing" in path.name), bootstraps=20, **options)
        assert len(calls) == 1
