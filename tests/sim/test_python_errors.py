import traceback
from pathlib import Path

import pytest

import sim
from sim.python_errors import in_python_terms
from tests.toys import TOY


def test_an_error_names_arguments_and_has_no_inner_frames(run):
    run(f"{TOY} methods=[fussy,usual] replicates=4")
    with pytest.raises(
        sim.InputError, match=r"Add redo=\['fussy'\] to compute it again, or drop=\['fussy'\] to remove it\."
    ) as caught:
        run(f"{TOY} methods=[fussy] method.fussy.limit=2")
    frames = [frame.filename for frame in traceback.extract_tb(caught.tb) if "tests" not in Path(frame.filename).parts]
    assert (len(frames), caught.value.__cause__, caught.value.__suppress_context__) == (1, None, True)


def test_a_question_about_a_file_offers_arguments():
    with pytest.raises(sim.InputError, match=r"weights='n'(?s:.*)weights=") as caught:
        sim.fit({"time": [1, 2], "status": [1, 0], "n": [5, 6]})
    assert "--" not in str(caught.value)


@pytest.mark.parametrize(
    ("message", "expected"),
    [
        ("with --redo a,b, --drop c or --retry-failed", "with redo=['a', 'b'], drop=['c'] or retry_failed=True"),
        ("name them with --time and --status", "name them with time= and status="),
        ("say --no-event 999", "say no_event=999"),
        ("say --decimal , or --decimal .", "say decimal=',' or decimal='.'"),
        ("as --qos=long", "as --qos=long"),
    ],
)
def test_flags_become_arguments(message, expected):
    assert in_python_terms(message) == expected
