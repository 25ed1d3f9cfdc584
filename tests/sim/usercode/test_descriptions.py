import functools
from dataclasses import dataclass
from types import SimpleNamespace

import pytest

import sim
from sim.r.function import RFunction
from sim.usercode.descriptions import description_of
from sim.usercode.project import Project


def documented(x, k=1):
    """The first
    paragraph.

    The second.
    """


def without_a_gap(x):
    """The first paragraph.
    Args:
        x: the sample.
    """


@dataclass
class Silent:
    mean: float = 0


class Speaking:
    def sample(self, n, rng):
        """The first paragraph."""


def test_python_code_is_described_by_its_own_docstring():
    bound = functools.partial(documented, k=2)
    for thing in (documented, without_a_gap, bound, sim.vectorised(bound), Speaking, Speaking()):
        assert description_of(thing) == "The first paragraph.", thing
    for thing in (lambda x: x, functools.partial(lambda x: x), Silent, Silent(), SimpleNamespace(sample=1)):
        assert description_of(thing) == "", thing


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        ("# Of the file.\n\n# One\n# two.\n#\n# Three.\nmy.f <- function(x) x", "One two."),
        ("#' One.\n#' @param x A sample.\nmy.f = function(x) x", "One."),
        ("# ------\n## One.\n# ------\nmy.f <-\n  function(x) x", "One."),
        ("# Of the file.\n\nmy.f <- function(x) x", ""),
        ("# Old.\nmy.f <- function(x) 1\n# New.\nmy.f <- function(x) 2\n# Other.\nmy_f <- function(x) 3", "New."),
        ("source('other.R')\ng <- function() {\n  # Local.\n  my.f <- 1\n}", "Sourced."),
    ],
)
def test_r_code_is_described_by_the_comment_above_it(source, expected):
    project = Project.__new__(Project)
    project.files = {"/a.R": source.encode(), "/other.R": b"# Sourced.\nmy.f <- function(x) x"}
    assert description_of(RFunction(project, source, "/a.R", "my.f", (), "", "", {})) == expected
