import pytest
from conftest import ROOT

from experiments import extensions, extensions_page, suppliers
from experiments.cases import PUBLISHED_AVERAGES
from sjrp_jax import InputError
from sjrp_jax.runs import storage

RECORDS = extensions.read_records(ROOT / "experiments/results/extensions")


def test_the_page_is_that_of_the_records():
    page = (ROOT / "docs/results/extensions.md").read_text(encoding="utf-8")
    assert page == extensions_page.page(RECORDS, ROOT / "experiments/results")


def test_the_recorded_optima_are_the_published_ones():
    recorded = {case: round(RECORDS["mdp"][case]["average"], 2) for case in PUBLISHED_AVERAGES}
    assert recorded == PUBLISHED_AVERAGES


def test_a_run_adds_only_what_is_missing(tmp_path, capsys):
    extensions.run(["terms-lost"], ["mdp"], tmp_path, redo=False)
    capsys.readouterr()
    extensions.run(["terms-lost", "closed"], ["mdp"], tmp_path, redo=False)
    assert "terms-lost" not in capsys.readouterr().out
    found = extensions.read_records(tmp_path)["mdp"]
    assert list(found) == ["closed", "terms-lost"]
    for case, record in found.items():
        assert record["average"] == pytest.approx(RECORDS["mdp"][case]["average"], rel=1e-5)
    with pytest.raises(InputError, match="--only has 'winter'"):
        extensions.run(["winter"], None, tmp_path, redo=False)


def test_the_suppliers_that_are_drawn_are_the_recorded_ones():
    recorded = storage.read_document(ROOT / "experiments/results/suppliers.json")["suppliers"]
    for index, name in enumerate(recorded, suppliers.FIRST):
        problem = suppliers.draw_supplier(index, suppliers.SEED)
        assert (problem.name, list(problem.features)) == (name, recorded[name]["features"])
