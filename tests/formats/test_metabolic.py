"""One network in JSON and SBML. Its greatest growth is (10 - 1.5) / 2."""

import json

import jax
import numpy as np
import pytest

from jaxrcp.formats import sbml

JSON, SBML = "cell.json", "cell.xml"


@pytest.mark.parametrize("name", [JSON, SBML])
def test_a_network_maximises_its_objective(files, name, capfd):
    problem = files.read(name)
    assert problem.names == ("uptake", "repair", "growth") and problem.maximize
    assert files.optimum(problem) == pytest.approx(4.25)
    assert capfd.readouterr() == ("", "")


def test_json_agrees_with_cobra(files):
    import cobra

    model = cobra.io.model_from_dict(json.loads(files.text(JSON).replace('"inf"', "Infinity")))
    assert files.optimum(files.read(JSON, cobra.io.to_json(model))) == model.slim_optimize()


def test_standard_sbml_is_read_as_cobra_reads_it(files, monkeypatch):
    text = files.text(SBML).replace("R_repair", "R_re__45__pair")
    twice = '<speciesReference species="M_sugar" stoichiometry="0.25" constant="true"/>'
    text = text.replace("</listOfReactants>", twice + "</listOfReactants>")
    assert sbml.read_standard(text.encode()) is not None
    ours = files.read(SBML, text)
    monkeypatch.setattr(sbml, "read_standard", lambda _: None)
    theirs = files.read(SBML, text)
    assert ours.names == theirs.names and "re-pair" in ours.names
    np.testing.assert_equal(*(jax.tree.leaves((each.c, each.body)) for each in (ours, theirs)))


def test_a_large_network_is_read_sparse(files):
    n = 4000
    steps = [{"id": f"r{i}", "metabolites": {f"m{i}": -1, f"m{i + 1}": 1}} for i in range(n)]
    model = {
        "metabolites": [{"id": f"m{i}"} for i in range(n + 1)],
        "reactions": [step | {"lower_bound": 0, "upper_bound": 9} for step in steps],
    }
    body = files.read(JSON, json.dumps(model)).body
    assert body.dim == n and sum(leaf.nbytes for leaf in jax.tree.leaves(body)) < 200 * n


def test_sbml_may_minimise(files):
    problem = files.edited(SBML, "maximize", "minimize")
    assert not problem.maximize and files.optimum(problem) == 0


def test_a_network_needs_no_objective(files):
    assert files.edited(JSON, '"objective_coefficient": 1', '"name": ""').c is None


def test_an_attribute_with_no_local_name_is_harmless(files):
    with pytest.raises(ValueError, match=SBML):
        files.edited(SBML, "<sbml xmlns=", "<sbml :=")


def test_a_default_bound_is_reported(files):
    with pytest.warns(UserWarning, match="cobra reports: Missing upper flux bound"):
        files.edited(SBML, 'fbc:upperFluxBound="ten"', "")


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        (JSON, "1.5", "1,5", "line 7: not valid JSON"),
        (JSON, "1.5", "NaN", "line 7: reaction 'repair': 'lower_bound' must be a finite number"),
        (JSON, '"lower_bound": 1.5,', "", "line 7: .*'lower_bound' .* found nothing"),
        (JSON, '"sugar": -2', '"salt": -2', "line 8: .* no metabolite 'salt'"),
        (JSON, '"repair"', '"uptake"', "line 6: two reactions have the id 'uptake'"),
        (JSON, '"id": "repair"', '"id": 4', "line 5: item 2 of 'reactions' needs a string"),
        (JSON, '"reactions"', '"steps"', "line 1: not a COBRA model"),
        pytest.param(JSON, "[]", "[" * 100_000, "line 1: .* nested too deeply", id="deep-json"),
        (SBML, "</listOfSpecies>", "", "line 41: not valid XML: mismatched tag"),
        (SBML, "<sbml ", "<html ", "line 2: not an SBML model"),
        (SBML, "<sbml ", '<!DOCTYPE sbml [<!ENTITY a "b">]><sbml ', "line 2: XML entities"),
        (SBML, 'stoichiometry="2"', 'stoichiometry="2,5"', "line 30: the stoichiometry must be"),
        (SBML, 'value="1.5"', 'value="1,5"', "line (13|23): "),
        (SBML, 'species="M_sugar"', 'species="M_salt"', "line 20: "),
        (SBML, '"R_repair"', '"R_uptake"', "line 23: .*uptake"),
        (SBML, '"R_repair"', '"R_re__7__pair"', "line 23: .* control character"),
        (SBML, '"maximize"', '"most"', "line 35: "),
    ],
)
def test_a_fault_is_named_with_its_line(files, name, old, new, message, capfd):
    with pytest.raises(ValueError, match=f"{name}, {message}"):
        files.edited(name, old, new)
    assert capfd.readouterr() == ("", "")
