from pathlib import Path

import pytest

from tests.toys import request_for, scenarios


def test_a_users_file_beats_a_shipped_one():
    Path("conf/experiment/sen_xu.yaml").write_text("methods: [likelihood_ratio]\nn: 7\n")
    assert scenarios("experiment=sen_xu")[0].settings.n == 7


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_yaml_in_any_encoding(encoding):
    text = "# @package _global_\r\n# Größe\r\nmethods: [robust]\r\nn: 7\r\ntime_limit: 1:30:00\r\n"
    Path("conf/experiment/odd.yaml").write_bytes(text.encode(encoding))
    assert (scenarios("experiment=odd")[0].settings.n, request_for("experiment=odd").time_limit) == (7, 5400)
