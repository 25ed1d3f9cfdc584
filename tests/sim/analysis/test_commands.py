"""What the command line and the app share."""

import io
import shutil

import pandas as pd


def test_labels_with_commas_can_be_selected(run, cli):
    named = dict.fromkeys(["a", "a,b", "c[1,2]"], lambda x: (x[0] - 2, x[0] + 2))
    run("experiment=toy replicates=5", methods=named)
    for text, methods in {"a,b": ["a,b"], "c[1,2],a": ["c[1,2]", "a"], "[a]": ["a"]}.items():
        status, output, errors = cli(f"summary a.zarr method={text} --format csv")
        assert status == 0, errors
        assert pd.read_csv(io.StringIO(output)).method.tolist() == methods


def test_a_tilde_without_a_user_is_an_ordinary_folder(run, cli):
    status, _, errors = cli("status ~results/a.zarr")
    assert status == 2 and "there is no store" in errors
    run("experiment=toy replicates=5")
    shutil.copytree("a.zarr", "~results/a.zarr")
    assert cli("summary ~results/a.zarr") == cli("summary a.zarr")
