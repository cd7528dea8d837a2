"""One network in JSON and SBML. Its greatest growth is (10 - 1.5) / 2."""

import json

import jax
import numpy as np
import pytest

from jaxrcp.formats.sbml import fbc, reader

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
    with monkeypatch.context() as patch:
        patch.delattr(reader, "_read_with_cobra")
        ours = files.read(SBML, text)
    monkeypatch.setattr(fbc.FluxModel, "standard", lambda _: None)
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
    assert files.optimum(files.edited(SBML, "<sbml xmlns=", "<sbml :=")) == pytest.approx(4.25)


def test_a_default_bound_is_reported(files):
    with pytest.warns(UserWarning, match="cobra reports: Missing upper flux bound"):
        files.edited(SBML, 'fbc:upperFluxBound="ten"', "")


def with_parts(files, parts, *replacements):
    """The network in FBC 3, with further parts before its objectives."""
    text = files.text(SBML).replace("fbc/version2", "fbc/version3")
    text = text.replace("<fbc:listOfObjectives", parts + "<fbc:listOfObjectives")
    text = text.replace('stoichiometry="2"', 'id="appetite" stoichiometry="2"')
    for old, new in replacements:
        assert old in text
        text = text.replace(old, new)
    return files.read(SBML, text)


def math(content):
    return f'<math xmlns="http://www.w3.org/1998/Math/MathML">\n {content} </math>'


def assignment(symbol, content):
    element = f'<initialAssignment symbol="{symbol}">{math(content)}</initialAssignment>'
    return f"<listOfInitialAssignments>{element}</listOfInitialAssignments>"


def rule(variable):
    element = f'<assignmentRule variable="{variable}">{math("<cn>1</cn>")}</assignmentRule>'
    return f"<listOfRules>{element}</listOfRules>"


def constraint(lower, upper, kind="linear", **terms):
    components = "".join(
        f'<fbc:userDefinedConstraintComponent fbc:variable="{variable}" '
        f'fbc:coefficient="{weight}" fbc:variableType="{kind}"/>'
        for variable, weight in terms.items()
    )
    return (
        "<fbc:listOfUserDefinedConstraints>"
        f'<fbc:userDefinedConstraint fbc:lowerBound="{lower}" fbc:upperBound="{upper}">'
        f"<fbc:listOfUserDefinedConstraintComponents>{components}"
        "</fbc:listOfUserDefinedConstraintComponents>"
        "</fbc:userDefinedConstraint></fbc:listOfUserDefinedConstraints>"
    )


BOUNDARY = ('boundaryCondition="false"', 'boundaryCondition="true"')
GOAL = 'fbc:coefficient="1"/>'


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("parts", "growth"),
    [
        (constraint("zero", "upkeep", R_growth="ten"), 0.15),
        (constraint("zero", "ten", R_growth="upkeep", R_repair="2"), 4.25),
        (constraint("ten", "any", R_repair="2"), 2.5),
        (constraint("zero", "zero", R_growth="1", R_repair="-1"), 10 / 3),
        (assignment("ten", "<cn> 5.5 </cn>"), 2),
        (assignment("upkeep", '<cn type="rational"> 1 <sep/> 2 </cn>'), 4.75),
        (assignment("upkeep", '<cn type="e-notation"> 20 <sep/> -1 </cn>'), 4),
        (assignment("appetite", '<cn type="integer">4</cn>'), 2.125),
        (assignment("any", "<infinity/>"), 4.25),
        (assignment("M_sugar", "<ci>ten</ci>"), 4.25),
        ("<listOfEvents/><listOfRules/><groups:listOfGroups><g/></groups:listOfGroups>", 4.25),
        ('<annotation><reaction id="R_other"/><species id="M_other"/></annotation>', 4.25),
    ],
)
def test_further_parts_of_sbml_are_applied(files, parts, growth):
    problem = with_parts(files, parts, ('strict="true"', 'strict="false"'))
    assert problem.body.dim == 3 and files.optimum(problem) == pytest.approx(growth)


@pytest.mark.parametrize(
    ("parts", "replacements", "message"),
    [
        ("", [(GOAL, f'fbc:variableType="quadratic" {GOAL}')], "a quadratic objective"),
        ("", [(GOAL, f'fbc:reaction2="R_repair" {GOAL}'), BOUNDARY], "a quadratic objective"),
        ("", [(GOAL, f'{GOAL}<fbc:fluxObjective fbc:reaction="R_growth" {GOAL}')], "a second"),
        (constraint("zero", "ten", "quadratic", R_growth="ten"), [], "a quadratic constraint"),
        (constraint("zero", "ten", upkeep="ten"), [], "on 'upkeep', which is no reaction"),
        (constraint("zero", "none", R_growth="ten"), [], "<userDefinedConstraint> is read only"),
        (constraint("zero", "ten", R_growth="1"), [BOUNDARY], "<userDefinedConstraint> is read"),
        (assignment("ten", "<ci>upkeep</ci>"), [], "<initialAssignment> for 'ten' is not"),
        (assignment("ten", "<cn>1</cn>"), [BOUNDARY], "<initialAssignment> for 'ten' is read only"),
        (rule("appetite"), [], "<assignmentRule> for 'appetite' is not"),
        ("<comp:listOfSubmodels><comp:submodel/></comp:listOfSubmodels>", [], "<comp:submodel>"),
    ],
)
def test_a_part_that_cannot_be_applied_is_refused(files, parts, replacements, message):
    with pytest.raises(ValueError, match=rf"cell.xml, line \d+: .*{message}"):
        with_parts(files, parts, *replacements)


@pytest.mark.parametrize(
    ("parts", "name"),
    [
        (f"<listOfConstraints><constraint>{math('<true/>')}</constraint></listOfConstraints>", ""),
        ("<listOfEvents><event/></listOfEvents>", "event"),
        ("<listOfRules><algebraicRule/></listOfRules>", "algebraicRule"),
        (rule("M_sugar"), "assignmentRule"),
        ("<fbc:listOfFluxBounds><fbc:fluxBound/></fbc:listOfFluxBounds>", "fbc:fluxBound"),
        ('<reaction id="R_astray"/>', "reaction"),
        ('<new:listOfCaps><reaction id="R_other"/></new:listOfCaps>', "new:listOfCaps"),
        ("<annotation><old><listOfConstraints/></old></annotation>", "listOfConstraints"),
    ],
)
def test_an_element_without_a_place_is_named(files, parts, name):
    with pytest.warns(UserWarning, match=f"line 34: .* skipped.*: '{name or 'constraint'}'$"):
        problem = with_parts(files, parts)
    assert problem.body.dim == 3 and files.optimum(problem) == pytest.approx(4.25)


def test_level_2_keeps_its_bounds_in_kinetic_laws(files):
    def reaction(name, side, amount, **values):
        parameters = "".join(f'<parameter id="{k}" value="{v}"/>' for k, v in values.items())
        return (
            f'<reaction id="{name}"><{side}><speciesReference species="s"{amount}</{side}>'
            f"<kineticLaw>{math('<ci>LOWER_BOUND</ci>')}"
            f"<listOfParameters>{parameters}</listOfParameters></kineticLaw></reaction>"
        )

    def read(amount):
        limits = {"LOWER_BOUND": 0, "UPPER_BOUND": 6}
        return files.read(
            SBML,
            '<sbml xmlns="http://www.sbml.org/sbml/level2" level="2" version="1"><model id="m">'
            '<listOfCompartments><compartment id="c"/></listOfCompartments>'
            '<listOfSpecies><species id="s" compartment="c"/></listOfSpecies><listOfReactions>'
            + reaction("up", "listOfProducts", "/>", **limits)
            + reaction("out", "listOfReactants", amount, **limits, OBJECTIVE_COEFFICIENT=1)
            + "</listOfReactions></model></sbml>",
        )

    with pytest.warns(UserWarning, match="cobra reports") as caught:
        assert files.optimum(read(' stoichiometry="4"/>')) == pytest.approx(1.5)
    assert len(caught) == 1
    with pytest.raises(ValueError, match="<stoichiometryMath>"):
        read(f"><stoichiometryMath>{math('<cn>4</cn>')}</stoichiometryMath></speciesReference>")


def test_every_kind_of_note_from_cobra_is_passed_on(files):
    with pytest.warns(UserWarning, match="Adding exchange reaction .* Missing upper flux bound"):
        with_parts(files, "", BOUNDARY, ('fbc:upperFluxBound="any"', ""))


@pytest.mark.parametrize(
    ("old", "new", "key"),
    [
        ('"genes": []', '"constraints": [{"growth": 1}], "variables": []', "constraints"),
        ('"genes": []', '"objective_direction": "min"', "objective_direction"),
        ('"compartment": "c"', '"_bound": 2, "_constraint_sense": "E"', "_bound"),
        ('"id": "repair"', '"id": "repair", "variable_kind": "integer"', "variable_kind"),
    ],
)
def test_a_key_that_may_be_data_is_named(files, old, new, key):
    with pytest.warns(UserWarning, match=f"skipped.*: '{key}'$"):
        files.edited(JSON, old, new)


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        (JSON, "1.5", "1,5", "line 7: not valid JSON"),
        (JSON, "{", "// The cell\n{", "line 1: not valid JSON"),
        (JSON, "1.5", "NaN", "line 7: reaction 'repair': 'lower_bound' must be a finite number"),
        (JSON, '"lower_bound": 1.5,', "", "line 7: .*'lower_bound' .* found nothing"),
        (JSON, '"sugar": -2', '"salt": -2', "line 8: .* no metabolite 'salt'"),
        (JSON, '"repair"', '"uptake"', "line 6: two reactions have the id 'uptake'"),
        (JSON, '"id": "repair"', '"id": 4', "line 5: item 2 of 'reactions' needs a string"),
        (JSON, '"sugar": -2', '"sugar": -1, "sugar": -1', "line 4: .* the key 'sugar' twice"),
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
