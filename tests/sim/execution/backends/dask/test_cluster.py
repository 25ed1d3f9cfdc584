import resource

import pytest

from tests.tools import finish, start
from tests.toys import RUN_EXPOSED

pytestmark = pytest.mark.slow


def test_the_workers_fit_the_limit_on_open_files():
    def with_limit(soft, hard):
        words = f"{RUN_EXPOSED} replicates=4 cluster.workers=4 out={hard}"
        return finish(start(words, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_NOFILE, (soft, hard))))

    assert "Using 1 worker, not 4" in with_limit(114, 114)
    assert "Using" not in with_limit(114, 4096)
