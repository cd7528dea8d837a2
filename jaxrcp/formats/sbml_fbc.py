"""SBML in today's standard form for flux models: Level 3 with version 2 of the FBC package.

It is read as a stream, in a tenth of cobra's time and memory, and to the same problem. Any other
dialect, and any fault, is left to cobra.
"""

import re
import xml.parsers.expat
from typing import Any

_CORE = re.compile(r"http://www\.sbml\.org/sbml/level3/version[12]/core ")
_FBC = "http://www.sbml.org/sbml/level3/version1/fbc/version2 "
# How cobra writes a character that an SBML id cannot hold.
_ESCAPE = re.compile(r"__(\d+)__")
_NUMBER = re.compile(r"[-+]?(INF|(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?)", re.ASCII)
_SIDES = {"listOfReactants": -1, "listOfProducts": 1}


def read_standard(text: bytes) -> tuple[dict[str, Any], bool] | None:
    """The model laid out as in COBRA's JSON, and whether it maximises; `None` if not standard."""
    parser, model = xml.parsers.expat.ParserCreate("utf-8", " "), _FluxModel()
    parser.StartElementHandler = model.start
    try:
        parser.Parse(text, True)
        return model.finished()
    except (KeyError, ValueError, IndexError, OverflowError, xml.parsers.expat.ExpatError):
        return None


class _FluxModel:
    """Collects the elements as they open. What is missing or unusual raises."""

    def __init__(self) -> None:
        self.species: list[dict[str, str]] = []
        self.reactions: list[dict[str, Any]] = []
        self.parameters: dict[str, float] = {}
        self.objectives: dict[str, tuple[str, dict[str, float]]] = {}
        self.costs: dict[str, float] = {}
        self.active, self.side = "", 0

    def start(self, tag: str, given: dict[str, str]) -> None:
        if tag.startswith(_FBC):
            self._start_objective(tag.removeprefix(_FBC), given)
        elif core := _CORE.match(tag):
            self._start_network(tag[core.end() :], given)

    def _start_network(self, tag: str, given: dict[str, str]) -> None:
        if tag == "model":
            _require(given[_FBC + "strict"] == "true")
        elif tag == "species":
            _require(given["boundaryCondition"] == "false")
            self.species.append({"id": _name(given["id"], "M_")})
        elif tag == "parameter" and given["constant"] == "true":
            _require(given["id"] not in self.parameters)
            self.parameters[given["id"]] = _number(given["value"])
        elif tag == "reaction":
            lower, upper = (
                self.parameters[given[f"{_FBC}{end}FluxBound"]] for end in ("lower", "upper")
            )
            _require(lower <= upper)
            bounds = {"lower_bound": lower, "upper_bound": upper}
            self.reactions.append({"id": _name(given["id"], "R_"), "metabolites": {}, **bounds})
        elif tag in _SIDES:
            self.side = _SIDES[tag]
        elif tag == "speciesReference":
            amounts, name = self.reactions[-1]["metabolites"], _name(given["species"], "M_")
            amounts[name] = amounts.get(name, 0) + self.side * _number(given["stoichiometry"])

    def _start_objective(self, tag: str, given: dict[str, str]) -> None:
        if tag == "listOfObjectives":
            self.active = given[_FBC + "activeObjective"]
        elif tag == "objective":
            self.costs = {}
            self.objectives[given[_FBC + "id"]] = given[_FBC + "type"], self.costs
        elif tag == "fluxObjective":
            self.costs[_name(given[_FBC + "reaction"], "R_")] = _number(given[_FBC + "coefficient"])

    def finished(self) -> tuple[dict[str, Any], bool]:
        sense, costs = self.objectives[self.active]
        species = {each["id"] for each in self.species}
        by_name = {each["id"]: each for each in self.reactions}
        _require(len(species) == len(self.species) and len(by_name) == len(self.reactions))
        _require(all(each["metabolites"].keys() <= species for each in self.reactions))
        _require(bool(costs) and sense in ("maximize", "minimize"))
        for name, cost in costs.items():
            by_name[name]["objective_coefficient"] = cost
        return {"metabolites": self.species, "reactions": self.reactions}, sense == "maximize"


def _name(identifier: str, prefix: str) -> str:
    return _ESCAPE.sub(lambda code: chr(int(code[1])), identifier).removeprefix(prefix)


def _number(text: str) -> float:
    _require(_NUMBER.fullmatch(text) is not None)
    return float(text)


def _require(is_standard: bool) -> None:
    if not is_standard:
        raise ValueError
