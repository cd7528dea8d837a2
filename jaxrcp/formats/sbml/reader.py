"""SBML files to problems. cobra reads the many dialects that are not today's standard."""

import dataclasses
import io
import logging
import logging.handlers
import re
import sys

from jaxrcp.core.extras import optional_import
from jaxrcp.formats.metabolic import flux_problem
from jaxrcp.formats.problem import Problem
from jaxrcp.formats.sbml.elements import ElementPass
from jaxrcp.formats.sbml.fbc import FluxModel
from jaxrcp.formats.source import Source, listed

# The XML declaration is removed: the text is UTF-8 by then, whatever encoding it names.
_DECLARATION = re.compile(rb"\A\s*<\?xml[^>]*>")
# Peak bytes for each word, tag or attribute, in the parser and in the model.
_BYTES_PER_WORD = 120
# Further bytes that libsbml takes for each element of any kind.
_COBRA_BYTES_PER_ELEMENT = 2_000
# Further bytes that libsbml, cobra and cobra's solver take for each species or reaction.
_COBRA_BYTES_PER_PART = 25_000
# The most kinds of note from cobra that a warning quotes.
_MOST_NOTES = 8


def read_sbml(source: Source) -> Problem:
    source.require_room_to_parse(_BYTES_PER_WORD, marks=b"<=")
    text = _DECLARATION.sub(lambda match: b"\n" * match[0].count(b"\n"), source.text)
    model = FluxModel(source)
    elements = ElementPass(dataclasses.replace(source, text=text), model)
    source.require_room(None, len(model.reactions), 0)
    if (standard := model.standard()) is not None:
        problem = flux_problem(source, *standard)
    else:
        model.refuse_what_cobra_drops()
        size = _COBRA_BYTES_PER_PART * (len(model.species) + len(model.reactions))
        size += _COBRA_BYTES_PER_ELEMENT * elements.count
        source.reserve("cobra", None, size, "reading this dialect of SBML with cobra")
        problem = _read_with_cobra(source, text)
    if skipped := elements.skipped | model.rules():
        message = f"these elements are skipped, and may change the model: {listed(list(skipped))}"
        source.warn(min(skipped.values()), message)
    return problem


def _read_with_cobra(source: Source, text: bytes) -> Problem:
    cobra = optional_import("cobra", "formats")
    declared = '<?xml version="1.0" encoding="UTF-8"?>' + text.decode()
    # Collect cobra's warnings, which Python would otherwise print one by one.
    logger, log = logging.getLogger("cobra"), logging.handlers.BufferingHandler(sys.maxsize)
    log.setLevel(logging.WARNING)
    logger.addHandler(log)
    try:
        model = cobra.io.read_sbml_model(io.StringIO(declared))
    except cobra.io.sbml.CobraSBMLError as error:
        cause = " ".join(str(error.__cause__ or error).split())
        raise source.error(_first_error_line(declared), f"cobra reports: {cause:.200}") from None
    finally:
        logger.removeHandler(log)
    maximize = model.objective.direction == "max"
    problem = flux_problem(source, cobra.io.model_to_dict(model), maximize)
    # Such as a default put in place of a missing bound. Notes of one kind begin alike.
    kinds: dict[tuple[str, ...], str] = {}
    for message in (record.getMessage() for record in log.buffer):
        kinds.setdefault(tuple(message.split()[:3]), f"{' '.join(message.split()):.120}")
    if kinds:
        notes = "; ".join(list(kinds.values())[:_MOST_NOTES])
        source.warn(None, f"cobra reports: {notes} ({len(log.buffer)} in all)")
    return problem


def _first_error_line(text: str) -> int | None:
    libsbml = optional_import("libsbml", "formats")
    document = libsbml.readSBMLFromString(text)
    # The units of a flux model are rarely consistent, and never the reason that it failed.
    document.setConsistencyChecks(libsbml.LIBSBML_CAT_UNITS_CONSISTENCY, False)
    document.checkConsistency()
    errors = map(document.getError, range(document.getNumErrors()))
    return next((error.getLine() for error in errors if error.isError() and error.getLine()), None)
