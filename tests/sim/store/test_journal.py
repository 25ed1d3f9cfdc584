from pathlib import Path

import pytest

import sim
from sim.store.journal import Block, Marker, as_lines, read_journal
from tests.tools import assert_same_cube
from tests.toys import TOY


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize(
    ("damage", "message"), [(lambda text: "x" + text[1:], "1 damaged line"), (lambda text: text[:-5], "lost")]
)
def test_damage_to_the_journal_is_announced_until_it_is_mended(run, cli, resume, damage, message):
    whole, journal = run(TOY).compute(), Path("a.zarr/replicates/journal.txt")
    journal.write_text(damage(journal.read_text()))
    with pytest.warns(UserWarning, match=message):
        assert sim.load("a.zarr").completed.max() < 100
    assert message in cli("status a.zarr")[1]
    with pytest.warns(UserWarning, match=message):
        resume()
    assert_same_cube("a.zarr", whole)


def test_a_block_whose_withdrawal_is_damaged_does_not_count_twice():
    old, *halves = (Marker(Block(0, (0,), start, size), 1) for start, size in ((0, 4), (0, 2), (2, 2)))
    Path("journal").write_bytes(as_lines([old]) + b"damaged\n" + as_lines(halves))
    assert read_journal(Path("journal")).markers == halves
