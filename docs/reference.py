"""Write reference.md from the signatures and docstrings. A test fails while it is out of date."""

import ast
import dataclasses
import importlib
import inspect
import re
import textwrap
from pathlib import Path

MODULES = [
    "jaxrcp",
    "jaxrcp.problems",
    "jaxrcp.theory",
    "jaxrcp.interop.cvxpy",
    "jaxrcp.interop.plot",
]
# Only these members of the classes with a private protocol are for users.
METHODS = {
    "Body": ["contains", "chord", "normal", "separate"],
    "Spectrahedron": ["from_factors"],
    "ChanceConstraint": ["service_level"],
    "Solver": ["solve"],
    "Walk": ["warm_up", "sample", "move"],
    "Result": ["message"],
    "Samples": ["ess", "rhat", "walk", "resume", "stream", "to_arviz"],
    "Volume": ["volume"],
    "Problem": ["file_value"],
    "Region": ["value"],
}
PAGE = Path(__file__).with_suffix(".md")


def exports():
    """Each public function and class, with its module and name."""
    for module in map(importlib.import_module, MODULES):
        for name in module.__all__:
            if callable(thing := getattr(module, name)):
                yield module.__name__, name, thing


def syntax(thing):
    return ast.parse(textwrap.dedent(inspect.getsource(thing))).body[0]


def written_docstring(thing):
    """The docstring in the source. `__doc__` will not do, as dataclasses make one up."""
    return ast.get_docstring(syntax(thing))


def signature(name, thing):
    """As in the source, where annotations show shapes; of a record, its fields."""
    if inspect.isclass(thing):
        is_written = getattr(thing.__init__, "__module__", "").startswith("jaxrcp")
        is_written = is_written and thing.__init__.__code__.co_filename.endswith(".py")
        if dataclasses.is_dataclass(thing) and not is_written:
            fields = [f for f in dataclasses.fields(thing) if f.repr and f.name[0] != "_"]
            parts = [
                f.name + ("" if f.default is dataclasses.MISSING else f"={f.default!r}")
                for f in fields
            ]
            return f"{name}({', '.join(parts)})"
        if not is_written:
            members = getattr(thing, "_fields", ()) or getattr(thing, "__members__", ())
            return f"{name}({', '.join(members)})"
        node, returns = syntax(thing.__init__), ""
    else:
        node = syntax(thing)
        returns = f" -> {ast.unparse(node.returns)}"
    node.args.args = [
        argument for argument in node.args.args if argument.arg not in ("self", "cls")
    ]
    text = f"{name}({ast.unparse(node.args)}){returns}"
    text = text.replace(", ' ", ", '")
    if len(text) > 100:
        text = re.sub(r"(?<=[(,]) ?(?=\w+: |\*, )", "\n    ", text)
    return text


def markdown(docstring):
    """Sections such as `Args:` become lists, and examples become code."""
    blocks = []
    for block in docstring.split("\n\n"):
        if block.startswith(">>>"):
            block = f"```pycon\n{block}\n```"
        elif re.match(r"\w+:\n", block):
            block = re.sub(r"\n    ([\w, ]+): ", r"\n- `\1`: ", block).replace(":\n", ":\n\n", 1)
            block = block.replace("\n        ", "\n  ")
        blocks.append(block)
    return "\n\n".join(blocks)


def entry(heading, name, thing):
    code = f"```text\n{signature(name, thing)}\n```"
    return [f"{heading} {name}", code, markdown(written_docstring(thing))]


def page():
    blocks, last = (
        ["# Reference", "`python docs/reference.py` makes this page from the docstrings."],
        None,
    )
    for module, name, thing in exports():
        blocks += [f"## {module}"] * (module != last) + entry("###", name, thing)
        last = module
        for method in METHODS.get(name, ()):
            member = getattr(thing, method)
            blocks += entry("####", f"{name}.{method}", getattr(member, "fget", member))
    return "\n\n".join(blocks) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), "utf8")
