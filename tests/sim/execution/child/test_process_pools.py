from pathlib import Path

import numpy as np
import pytest

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

POOLS = """
import concurrent.futures, dataclasses, multiprocessing
@dataclasses.dataclass
class Box:
    x: object
def first(box): return Box(box.x[0])
def method(x, how):
    context = multiprocessing.get_context(how)
    with context.Pool(1) as pool, concurrent.futures.ProcessPoolExecutor(1, context) as executor:
        one, other = pool.apply(first, [Box(x)]), executor.submit(first, Box(x)).result()
    assert isinstance(one, Box)
    return one.x, other.x + 1
"""


@pytest.mark.parametrize("how", ["fork", "spawn"])
@pytest.mark.slow
def test_a_process_pool_works_inside_a_method(run_on_workers, how):
    Path("pools.py").write_text(POOLS)
    Path("conf/method/pools.yaml").write_text(f"_target_: pools.method\nhow: {how}\n")
    assert np.allclose(run_on_workers("experiment=toy methods=[pools] replicates=2").length, 1)
