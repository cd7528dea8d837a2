"""SBML in today's standard form for flux models: Level 3 with version 2 or 3 of the FBC package.

It is read as a stream, in a tenth of cobra's time and memory. Any other dialect, and any fault, is
left to cobra.
"""

import collections
import math
import re
from typing import Any, NamedTuple

from jaxrcp.formats.metabolic import FluxConstraint
from jaxrcp.formats.source import FormatError, Source, quote

_FBC = re.compile(r"http://www\.sbml\.org/sbml/level3/version[12]/fbc/version(\d+)")
# How cobra writes a character that an SBML id cannot hold.
_ESCAPE = re.compile(r"__(\d+)__")
_NUMBER = re.compile(r"[-+]?(INF|(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?)", re.ASCII)
# The MathML of one number, as `FluxModel.formula` holds it and without white space.
_CONSTANT = re.compile(
    r"<cn(?:real|double|integer)?>(?P<plain>[^<]+)"
    r"|<cne-notation>(?P<mantissa>[^<]+)<sep>(?P<exponent>[^<]+)"
    r"|<cnrational>(?P<numerator>[^<]+)<sep>(?P<denominator>[^<]+)"
    r"|(?P<minus><apply><minus>)?<infinity>"
)
_SIDES = {"listOfReactants": -1, "listOfProducts": 1}


class _Reaction(NamedTuple):
    id: str
    # The ids of two parameters.
    bounds: tuple[str, str]
    # Each term's sign, species, stoichiometry, and the id by which an assignment may replace that.
    terms: list[tuple[int, str, str, str]]


class _Assignment(NamedTuple):
    line: int
    tag: str
    formula: list[str]


class _UserConstraint(NamedTuple):
    line: int
    bounds: tuple[str, str]
    # Each term's reaction and coefficient.
    terms: list[tuple[str, str]]


class FluxModel:
    """Collects a file's elements as they are written. `standard` then looks up what they name."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self.fbc_version = 0
        self.is_standard = True
        self.species: list[str] = []
        self.reactions: list[_Reaction] = []
        self._parameters: dict[str, str] = {}
        self._assignments: dict[str, _Assignment] = {}
        # The last element's MathML, piece by piece: an opening tag with its type, or text.
        self.formula: list[str] = []
        self._constraints: list[_UserConstraint] = []
        self._active: str | None = None
        self._is_active = False
        self._sense = ""
        self._costs: dict[str, str] = {}

    def element(self, line: int, parent: str, tag: str, given: dict[str, str]) -> bool:
        """Take an element and its attributes, and say whether it is used."""
        get = collections.defaultdict(str, given).__getitem__
        match tag:
            case "sbml":
                versions = filter(None, map(_FBC.fullmatch, given.values()))
                self.fbc_version = max((int(each[1][:9]) for each in versions), default=0)
                self.is_standard = self.fbc_version in (2, 3) and get("level") == "3"
            case "model":
                self.is_standard &= "strict" in given
            case "species" | "specie":
                self.is_standard &= get("boundaryCondition") == "false"
                self.species.append(get("id"))
            case "parameter":
                self.is_standard &= get("id") not in self._parameters
                if get("constant") == "true":
                    self._parameters[get("id")] = get("value")
            case "initialAssignment" | "assignmentRule" | "rateRule":
                self.formula, symbol = [], get("symbol") or get("variable")
                if symbol in self._assignments:
                    raise self.source.error(
                        line, f"this <{tag}> sets {quote(symbol)} a second time"
                    )
                self._assignments[symbol] = _Assignment(line, tag, self.formula)
            case "reaction":
                bounds = get("lowerFluxBound"), get("upperFluxBound")
                self.reactions.append(_Reaction(get("id"), bounds, []))
            case "speciesReference" | "specieReference":
                term = _SIDES[parent], get("species"), get("stoichiometry"), get("id")
                self.reactions[-1].terms.append(term)
            case "kineticLaw":
                # Without FBC, this is where the bounds and the objective are kept.
                self.formula = []
                return not self.fbc_version
            case "fluxBound":
                return self.fbc_version == 1
            case "listOfObjectives":
                self._active = get("activeObjective")
            case "objective":
                self._is_active = get("id") == self._active
                if self._is_active:
                    self.is_standard &= not self._sense
                    self._sense = get("type")
            case "fluxObjective" if self._is_active:
                self._require_linear(line, "objective", given)
                if get("reaction") in self._costs:
                    message = f"a second <fluxObjective> has the reaction {quote(get('reaction'))}"
                    raise self.source.error(line, f"{message}; keep one, or their sum")
                self._costs[get("reaction")] = get("coefficient")
            case "userDefinedConstraint":
                bounds = get("lowerBound"), get("upperBound")
                self._constraints.append(_UserConstraint(line, bounds, []))
            case "userDefinedConstraintComponent":
                self._require_linear(line, "constraint", given)
                self._constraints[-1].terms.append((get("variable"), get("coefficient")))
        return True

    def _require_linear(self, line: int, what: str, given: dict[str, str]) -> None:
        is_product = "reaction2" in given or "variable2" in given
        if is_product or given.get("variableType", "linear") != "linear":
            raise self.source.error(line, f"a quadratic {what} is not supported")

    def standard(self) -> tuple[dict[str, Any], bool, list[FluxConstraint]] | None:
        """The model as in COBRA's JSON, whether it maximises, and its further constraints.

        It is `None` for what is left to cobra.
        """
        if not self.is_standard:
            return None
        try:
            return self._network(), self._sense == "maximize", self._flux_constraints()
        except FormatError:
            raise
        except (KeyError, ValueError, OverflowError):
            return None

    def refuse_what_cobra_drops(self) -> None:
        """Raise if the model has a part that only `standard` reads."""
        advice = "is read only in a valid model with FBC 2 or 3, and with no boundary species"
        for constraint in self._constraints:
            raise self.source.error(constraint.line, f"a <userDefinedConstraint> {advice}")
        for reaction in self.reactions:
            for symbol in (*reaction.bounds, *(term[-1] for term in reaction.terms)):
                if symbol and symbol in self._assignments:
                    self._assigned(symbol)
                    line, tag, _ = self._assignments[symbol]
                    raise self.source.error(line, f"the <{tag}> for {quote(symbol)} {advice}")

    def rules(self) -> dict[str, int]:
        """The first line of each kind of rule. They govern a simulation, and are not applied."""
        found = reversed(self._assignments.values())
        return {each.tag: each.line for each in found if each.tag.endswith("Rule")}

    def _network(self) -> dict[str, Any]:
        species = [_name(each, "M_") for each in self.species]
        known, reactions = set(species), {}
        for reaction in self.reactions:
            lower, upper = map(self._parameter, reaction.bounds)
            amounts: dict[str, float] = collections.defaultdict(float)
            for sign, metabolite, amount, symbol in reaction.terms:
                is_assigned = symbol and symbol in self._assignments
                value = self._assigned(symbol) if is_assigned else _number(amount)
                amounts[_name(metabolite, "M_")] += sign * value
            _require(lower <= upper and amounts.keys() <= known)
            name = _name(reaction.id, "R_")
            bounds = {"lower_bound": lower, "upper_bound": upper}
            reactions[name] = {"id": name, "metabolites": amounts, **bounds}
        _require(len(known) == len(species) and len(reactions) == len(self.reactions))
        # A model need have no objective, but one that it names must be there.
        if self._active is not None:
            _require(bool(self._costs) and self._sense in ("maximize", "minimize"))
        for identifier, cost in self._costs.items():
            reactions[_name(identifier, "R_")]["objective_coefficient"] = _number(cost)
        return {
            "metabolites": [{"id": name} for name in species],
            "reactions": [*reactions.values()],
        }

    def _flux_constraints(self) -> list[FluxConstraint]:
        reactions, found = {each.id for each in self.reactions}, []
        for line, bounds, terms in self._constraints:
            for variable in (variable for variable, _ in terms if variable not in reactions):
                message = f"a <userDefinedConstraint> on {quote(variable)}, which is no reaction,"
                raise self.source.error(line, f"{message} is not supported")
            lower, upper = map(self._parameter, bounds)
            row = [(_name(variable, "R_"), self._parameter(weight)) for variable, weight in terms]
            _require(lower < math.inf and upper > -math.inf)
            _require(all(math.isfinite(weight) for _, weight in row))
            found.append(FluxConstraint(row, lower, upper))
        return found

    def _parameter(self, symbol: str) -> float:
        """The value that an attribute names. Early writers of FBC 3 put the number itself."""
        if symbol and symbol in self._assignments:
            return self._assigned(symbol)
        return _number(self._parameters.get(symbol, symbol))

    def _assigned(self, symbol: str) -> float:
        """The value that an initial assignment puts in place of the declared one."""
        line, tag, pieces = self._assignments[symbol]
        found = _CONSTANT.fullmatch("".join("".join(pieces).split()))
        try:
            if not found or tag != "initialAssignment":
                raise ValueError
            if found["numerator"]:
                return _number(found["numerator"]) / _number(found["denominator"])
            if found["mantissa"]:
                return _number(f"{found['mantissa']}e{found['exponent']}")
            return _number(found["plain"] or ("-INF" if found["minus"] else "INF"))
        except (ValueError, ZeroDivisionError):
            message = f"the <{tag}> for {quote(symbol)} is not supported; give it a plain number"
            raise self.source.error(line, message) from None


def _name(identifier: str, prefix: str) -> str:
    _require(bool(identifier))
    return _ESCAPE.sub(lambda code: chr(int(code[1])), identifier).removeprefix(prefix)


def _number(text: str) -> float:
    _require(_NUMBER.fullmatch(text) is not None)
    return float(text)


def _require(is_standard: bool) -> None:
    if not is_standard:
        raise ValueError
