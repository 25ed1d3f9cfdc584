from pathlib import Path

import pytest

from sim.execution.messages.payload import payloads
from sim.updating.extension import reconcile
from tests.toys import request_for

#: Ways to hold a megabyte, each with how the last number is found.
DATA = {
    "array": ("np.arange(1e5 + 1)", "DATA[-1]"),
    "table": ("pd.DataFrame({'x': np.arange(1e5 + 1), 'name': 'a'})", "DATA.x.iloc[-1]"),
    "list": ("[float(k) for k in range(100_001)]", "DATA[-1]"),
    "many small arrays": ("{k: np.full(1000, 1000.0 * k) for k in range(101)}", "DATA[100][0]"),
    "object of the user's class": ("Holder(np.arange(1e5 + 1))", "DATA.values[-1] * isinstance(DATA, Holder)"),
}


def write(value, found):
    Path("big.py").write_text(
        "import dataclasses, numpy as np, pandas as pd\n"
        "@dataclasses.dataclass\nclass Holder:\n    values: object\n"
        f"DATA = {value}\ndef draw(n, rng, mean): return {found} + rng.random((n, 2))\n"
    )
    return "experiment=toy design._target_=big.draw design.truth=0 n=3,4,5 replicates=2"


@pytest.mark.parametrize("kind", DATA)
@pytest.mark.slow
def test_the_scenarios_share_one_copy(kind):
    update = reconcile(request_for(f"{write(*DATA[kind])} out=a.zarr"))
    found = payloads(update.scenarios, update.sources)
    assert all(len(own.scenario) < 30_000 and own.data == found[0].data for own in found)
    assert 7e5 < sum(found[0].data.sizes.values()) < 3e6
    assert int(found[2].unpack().sample(0)[0, 0]) == 100_000


@pytest.mark.slow
def test_objects_of_the_users_class_keep_their_class(run):
    words = write("[Holder(k) for k in range(20_000)]", "isinstance(DATA[0], Holder)")
    assert run(words).estimate.min() > 1
    update = reconcile(request_for(f"{words} out=b.zarr"))
    assert payloads(update.scenarios, update.sources)[0].unpack().sample(0).min() > 1
