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


RANDOM_POOLS = """
import concurrent.futures, multiprocessing, random
import numpy as np
from helpers import noise
def draws(): return np.random.random(), random.random(), noise.draw()
def in_a_pool(context):
    with concurrent.futures.ProcessPoolExecutor(1, context) as executor:
        return executor.submit(draws).result()
def method(x, how):
    first, second = (in_a_pool(multiprocessing.get_context(how)) for _ in range(2))
    return dict(zip(["numpy", "python", "helper", "numpy_again", "python_again"], first + second))
"""


@pytest.mark.slow
def test_a_pool_draws_the_same_numbers_however_it_is_started(run_on_workers):
    Path("pools.py").write_text(RANDOM_POOLS)
    Path("helpers").mkdir()
    Path("helpers/noise.py").write_text("import numpy as np\nnp.random.seed(1)\ndef draw(): return np.random.random()")
    methods = {how: {"_target_": "pools.method", "how": how, "stream": "one"} for how in ("fork", "forkserver")}
    cube = run_on_workers("experiment=toy replicates=3", methods=methods)
    for name in ("numpy", "python", "helper", "python_again"):
        forked, not_forked = cube[f"replicate_{name}"].squeeze().values
        assert forked.tolist() == not_forked.tolist()
        assert len(set(forked)) == 3
    assert (cube.replicate_python != cube.replicate_python_again).all()
    assert (cube.replicate_numpy != cube.replicate_numpy_again).sel(procedure="forkserver").all()
