from types import SimpleNamespace

import numba  # noqa: F401
import pytest

import sim
from estimators.common import library_internals
from estimators.common.library_internals import MissingInternalError


@pytest.mark.parametrize("name", ["rnd_seed", "rnd_get_np_state_ptr"])
def test_a_study_stops_if_numbas_generators_cannot_be_seeded(run, monkeypatch, name):
    monkeypatch.delattr(f"numba._helperlib.{name}")
    library_internals._numba_generators.cache_clear()
    with pytest.raises(sim.InputError, match=f"covsim needs numba._helperlib.{name}"):
        run("experiment=toy")


def test_a_changed_cache_or_class_pickle_is_named():
    with pytest.raises(MissingInternalError, match="_cache_file"):
        library_internals.replace_numba_cache(SimpleNamespace(_cache=SimpleNamespace()), None, None)
    with pytest.raises(MissingInternalError, match="cloudpickle"):
        library_internals.without_class_tracking((type, ("name", (), {}), {}))
