"""Metabolic networks in SBML. cobra reads the many dialects that are not today's standard."""

import contextlib
import io
import logging
import logging.handlers
import re
import sys
import xml.parsers.expat
from collections.abc import Iterator

from jaxrcp.core.extras import optional_import
from jaxrcp.formats.metabolic import flux_problem
from jaxrcp.formats.problem import Problem
from jaxrcp.formats.sbml_fbc import read_standard
from jaxrcp.formats.size import require_room
from jaxrcp.formats.source import Source

# The text is UTF-8 by now, whatever this says.
_DECLARATION = re.compile(rb"\A\s*<\?xml[^>]*>")
# cobra decodes __7__ in an id as a character code, and GLPK aborts on control characters.
_CONTROL_CHARACTER = re.compile(r"[\x00-\x1f\x7f]|__0*(?:[12]?\d|3[01]|127)__")
# libsbml recurses into each element. Real models are about ten deep.
_DEEPEST = 200
# Attributes that libsbml would pass on as a default if they are not numbers.
_NUMERIC = {"speciesReference": "stoichiometry", "fluxObjective": "coefficient"}


def read_sbml(source: Source) -> Problem:
    """Parse an SBML model."""
    text = _DECLARATION.sub(lambda match: b"\n" * match[0].count(b"\n"), source.text)
    _check_xml(Source(source.name, text))
    if (standard := read_standard(text)) is not None:
        return flux_problem(source, *standard)
    cobra = optional_import("cobra", "formats")
    with _captured_log("cobra") as records:
        try:
            declared = '<?xml version="1.0" encoding="UTF-8"?>' + text.decode()
            model = cobra.io.read_sbml_model(io.StringIO(declared))
        except cobra.io.sbml.CobraSBMLError as error:
            cause = " ".join(str(error.__cause__ or error).split())
            raise source.error(
                _first_error_line(declared), f"cobra reports: {cause:.200}"
            ) from None
    problem = flux_problem(
        source, cobra.io.model_to_dict(model), model.objective.direction == "max"
    )
    # Such as a default put in place of a missing bound.
    for record in records[:1]:
        source.warn(None, f"cobra reports: {record.getMessage()} (note 1 of {len(records)})")
    return problem


def _check_xml(source: Source) -> None:
    """Refuse, with its line, what libsbml or cobra would crash on or misread."""
    parser = xml.parsers.expat.ParserCreate("utf-8")
    depth = reactions = 0

    def refuse(message: str) -> None:
        raise source.error(parser.CurrentLineNumber, message)

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal depth, reactions
        tag = tag.rpartition(":")[2]
        attributes = {key.rpartition(":")[2]: value for key, value in attributes.items()}
        if depth == 0 and tag != "sbml":
            refuse(f"not an SBML model: its root element is <{tag}>")
        if (depth := depth + 1) > _DEEPEST:
            refuse("the elements are nested too deeply for an SBML model")
        reactions += tag == "reaction"
        if tag in ("reaction", "species") and _CONTROL_CHARACTER.search(attributes.get("id", "")):
            refuse(f"the id {attributes['id']!r} stands for a name with a control character")
        if tag in _NUMERIC and (value := attributes.get(_NUMERIC[tag])) is not None:
            try:
                float(value)
            except ValueError:
                refuse(f"the {_NUMERIC[tag]} must be a number, found {value!r:.40}")

    def end(tag: str) -> None:
        nonlocal depth
        depth -= 1

    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.EntityDeclHandler = lambda *_: refuse("XML entities are not supported")
    try:
        parser.Parse(source.text, True)
    except xml.parsers.expat.ExpatError as error:
        reason = xml.parsers.expat.ErrorString(error.code)
        raise source.error(error.lineno, f"not valid XML: {reason}") from None
    require_room(source, None, reactions, 0)


def _first_error_line(text: str) -> int | None:
    libsbml = optional_import("libsbml", "formats")
    document = libsbml.readSBMLFromString(text)
    # The units of a flux model are rarely consistent, and never the reason that it failed.
    document.setConsistencyChecks(libsbml.LIBSBML_CAT_UNITS_CONSISTENCY, False)
    document.checkConsistency()
    errors = map(document.getError, range(document.getNumErrors()))
    return next((error.getLine() for error in errors if error.isError() and error.getLine()), None)


@contextlib.contextmanager
def _captured_log(name: str) -> Iterator[list[logging.LogRecord]]:
    """Collect a library's warnings, which Python would otherwise print one by one."""
    handler = logging.handlers.BufferingHandler(capacity=sys.maxsize)
    handler.setLevel(logging.WARNING)
    logger = logging.getLogger(name)
    logger.addHandler(handler)
    try:
        yield handler.buffer
    finally:
        logger.removeHandler(handler)
