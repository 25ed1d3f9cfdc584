import yaml


def test_list_and_cfg(cli):
    output = cli("list --config-dir conf")[1]
    assert "A quick study." in output
    assert "likelihood_ratio" in output
    shown = yaml.safe_load(cli("run experiment=sen_xu -m n=1e4,500 --cfg level=0.9,0.8")[1])
    assert (shown["n"], shown["sweep"], shown["out"]) == ([500, 10000], {"level": [0.8, 0.9]}, "results/sen_xu.zarr")


def test_the_list_groups_designs_and_methods_by_model(cli):
    groups, heading = {}, None
    for line in cli("list --config-dir conf")[1].splitlines():
        if line.startswith("    "):
            groups[line.split()[0]] = heading
        else:
            heading = line.strip()
    for names, model in {
        "steep robust": "current status",
        "cox_thesis cox_exact cox_basic": "interval-censored",
        "rare_cause competing_smooth": "competing risks",
        "normal usual": "your own",
    }.items():
        assert all(groups[name].startswith(model) for name in names.split())
