"""One pass over an SBML file, which hands each element to the model or records it as skipped."""

import re
import xml.parsers.expat
from typing import NoReturn

from jaxrcp.formats.sbml.fbc import FluxModel
from jaxrcp.formats.source import Source

# The elements that a flux model may have within each other, without their prefixes.
_WITHIN = {
    "": "sbml",
    "sbml": "model",
    "model": "listOfSpecies listOfParameters listOfReactions listOfInitialAssignments listOfRules "
    "listOfConstraints listOfEvents listOfObjectives listOfFluxBounds listOfUserDefinedConstraints",
    "listOfSpecies": "species specie",
    "listOfParameters": "parameter",
    "listOfLocalParameters": "localParameter",
    "listOfInitialAssignments": "initialAssignment",
    "initialAssignment": "math",
    "listOfRules": "assignmentRule rateRule",
    "assignmentRule": "math",
    "rateRule": "math",
    "listOfReactions": "reaction",
    "reaction": "listOfReactants listOfProducts kineticLaw",
    "listOfReactants": "speciesReference specieReference",
    "listOfProducts": "speciesReference specieReference",
    "kineticLaw": "math listOfParameters listOfLocalParameters",
    "listOfFluxBounds": "fluxBound",
    "listOfObjectives": "objective",
    "objective": "listOfFluxObjectives listOfFluxes",
    "listOfFluxObjectives": "fluxObjective",
    "listOfFluxes": "fluxObjective",
    "listOfUserDefinedConstraints": "userDefinedConstraint",
    "userDefinedConstraint": "listOfUserDefinedConstraintComponents",
    "listOfUserDefinedConstraintComponents": "userDefinedConstraintComponent",
}
_CHILDREN = {parent: frozenset(children.split()) for parent, children in _WITHIN.items()}
# These describe the model, and nothing within them changes the fluxes that it allows.
_DESCRIPTIONS = re.compile(
    "notes|annotation|geneProductAssociation|listOf(?:Compartments|CompartmentTypes|SpeciesTypes"
    "|UnitDefinitions|FunctionDefinitions|Modifiers|GeneProducts|GeneAssociations|Groups|Layouts"
    "|KeyValuePairs|Ports)"
)
# Before FBC had them, some programs kept these in an annotation.
_DATA_IN_ANNOTATION = re.compile(r"listOf(?:(?:User)?Constraints|FluxBounds|Objectives)")
# Without these, the rest would be another network.
_UNSUPPORTED = {
    "submodel": "a model made of submodels",
    "stoichiometryMath": "a formula for a stoichiometry",
}
# cobra decodes __7__ in an id as a character code, and GLPK aborts on control characters.
_CONTROL_CHARACTER = re.compile(r"[\x00-\x1f\x7f]|__0*(?:[12]?\d|3[01]|127)__")
# The deepest nesting of elements, into which libsbml recurses. Real models are about ten deep.
_DEEPEST = 200
# Attributes that libsbml would pass on as a default if they are not numbers.
_NUMERIC = {"speciesReference": "stoichiometry", "fluxObjective": "coefficient"}
# The path's entry for a description, and for all elements within it.
_DESCRIBED = "<described>"
# Its entry for an element that is not used, and for all within it.
_SKIPPED = "<skipped>"
# Its entry for each element of a formula.
_FORMULA = "math"


class ElementPass:
    """Refuses, with its line, what libsbml or cobra would crash on or misread.

    Attributes:
        count: How many elements the file has.
        skipped: The first line of each kind of element that could be data, but has no use.
    """

    def __init__(self, source: Source, model: FluxModel) -> None:
        self.count = 0
        self.skipped: dict[str, int] = {}
        self._source, self._model, self._path = source, model, [""]
        self._parser = parser = xml.parsers.expat.ParserCreate("utf-8")
        parser.StartElementHandler = self._start
        parser.EndElementHandler = lambda _: self._path.pop()
        parser.EntityDeclHandler = lambda *_: self._refuse("XML entities are not supported")
        parser.CharacterDataHandler, parser.buffer_text = self._text, True
        try:
            parser.Parse(source.text, True)
        except xml.parsers.expat.ExpatError as error:
            reason = xml.parsers.expat.ErrorString(error.code)
            raise source.error(error.lineno, f"not valid XML: {reason}") from None

    def _refuse(self, message: str) -> NoReturn:
        raise self._source.error(self._parser.CurrentLineNumber, message)

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        parent, tag, line = self._path[-1], _local(name), self._parser.CurrentLineNumber
        self.count += 1
        if not parent and tag != "sbml":
            self._refuse(f"not an SBML model: its root element is <{tag}>")
        if len(self._path) > _DEEPEST:
            self._refuse("the elements are nested too deeply for an SBML model")
        if parent == _DESCRIBED:
            if _DATA_IN_ANNOTATION.fullmatch(tag):
                self.skipped.setdefault(name, line)
            place = parent
        elif tag in _UNSUPPORTED:
            self._refuse(f"{_UNSUPPORTED[tag]} (<{name}>) is not supported")
        elif parent == _FORMULA:
            self._model.formula.append(f"<{tag} {attributes.get('type', '')}>")
            place = parent
        elif parent == _SKIPPED:
            place = parent
        elif _DESCRIPTIONS.fullmatch(tag):
            place = _DESCRIBED
        elif tag in _CHILDREN.get(parent, ()) and self._is_used(line, parent, tag, attributes):
            place = tag
        else:
            self.skipped.setdefault(name, line)
            place = _SKIPPED
        self._path.append(place)

    def _is_used(self, line: int, parent: str, tag: str, attributes: dict[str, str]) -> bool:
        # An attribute without a prefix wins over a package's of the same name.
        given = {_local(key): value for key, value in attributes.items()} | attributes
        if tag in ("reaction", "species") and _CONTROL_CHARACTER.search(given.get("id", "")):
            self._refuse(f"the id {given['id']!r} stands for a name with a control character")
        if tag in _NUMERIC and (value := given.get(_NUMERIC[tag])) is not None:
            try:
                float(value)
            except ValueError:
                self._refuse(f"the {_NUMERIC[tag]} must be a number, found {value!r:.40}")
        if parent in ("listOfReactants", "listOfProducts") and given.get("denominator", "1") != "1":
            self._refuse("a stoichiometry with a denominator is not supported")
        return self._model.element(line, parent, tag, given)

    def _text(self, text: str) -> None:
        if self._path[-1] == _FORMULA:
            self._model.formula.append(text)


def _local(name: str) -> str:
    return name.rpartition(":")[2]
