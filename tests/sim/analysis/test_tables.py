import io
from pathlib import Path

import pandas as pd

from sim.analysis import tables


def test_summary_formats(worked, cli):
    assert "0.75 (0.22)+" in cli("summary a.zarr --at 1")[1]
    assert "| narrow |" in cli("summary a.zarr --format markdown")[1]
    assert "Worst point" in cli("summary a.zarr --format latex")[1]
    table = pd.read_csv(io.StringIO(cli("summary a.zarr --range 1,2 --format csv method=wide")[1]))
    assert (len(table), set(table.method)) == (10, {"wide"})
    assert cli("summary a.zarr --out t.tex")[0] == 0
    assert Path("t.tex").read_text().startswith(r"\begin{tabular}")


def test_users_text_stays_text():
    table = pd.DataFrame({"method": ["=cmd|x", "a_b & 5% <i>"], "bias": [-1.5, 2.0]})
    assert tables.render(table, "csv").splitlines()[1] == "'=cmd|x,-1.5"
    assert r"=cmd\|x" in tables.render(table, "markdown")
    assert r"a\_b \& 5\% $<$i$>$" in tables.render(table, "latex")


def test_tables_keep_calendar_years_settings_and_small_hazards(run, cli):
    run("experiment=toy methods=[usual] grid=[2020.25,2020.5] level=0.99999,0.999999 replicates=8")
    rows = [line.split() for line in cli("summary a.zarr --at 2020.25,2020.5")[1].splitlines()[:5]]
    found = {(row[rows[0].index("level")], row[rows[0].index("t")]) for row in rows[1:]}
    assert found == {(level, t) for level in ("0.999990", "0.999999") for t in ("2020.25", "2020.50")}
    assert tables.cells(pd.DataFrame({"t": [9.0], "estimate": [3.14e-5]}), 4)[1] == [["9", "0.000031"]]
