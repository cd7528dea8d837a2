import ast
import dataclasses
import runpy
import subprocess
import sys
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from jaxtyping import Float

import jaxrcp
from tests import shapes

REFERENCE = runpy.run_path(Path(__file__).parents[1] / "docs" / "reference.py")
EXPORTS = list(REFERENCE["exports"]())
IMPORT = """
import sys, jax
before = dict(jax.config.values)
from jaxrcp import *
assert {name: jax.config.values[name] for name in before} == before
slow = {"optax", "chex", "arviz", "scipy.optimize", "tqdm", "cvxpy", "matplotlib", "cobra"}
assert not slow & set(sys.modules), slow & set(sys.modules)
jax.config.update("jax_num_cpu_devices", 2)  # refused if a backend had been started
"""


@dataclasses.dataclass
class Undocumented:
    field: int


def test_importing_changes_no_setting_and_loads_nothing_slow():
    assert subprocess.run([sys.executable, "-c", IMPORT]).returncode == 0


def test_every_export_has_a_docstring_of_its_own():
    assert [name for _, name, thing in EXPORTS if not REFERENCE["written_docstring"](thing)] == []
    assert REFERENCE["written_docstring"](Undocumented) is None and Undocumented.__doc__


def test_the_reference_is_up_to_date():
    assert REFERENCE["PAGE"].read_text("utf8") == REFERENCE["page"](), "run docs/reference.py"


def test_the_suite_checks_declared_shapes():
    @shapes.checked
    def column_sums(A: Float[np.ndarray, "rows n"]) -> Float[np.ndarray, " n"]:
        return np.sum(A, 1)

    column_sums([[1, 2], [3, 4]])
    with pytest.raises(AssertionError, match=r"return has shape \(1,\), not \(n\)"):
        column_sums([[1, 2]])
    for function in (jaxrcp.minimize, jaxrcp.Polytope.__init__, jaxrcp.Billiard.sample):
        assert function.__code__.co_filename == shapes.__file__


def test_no_two_classes_share_a_name():
    sources = Path(jaxrcp.__file__).parent.rglob("*.py")
    trees = (ast.parse(source.read_text("utf8")) for source in sources)
    names = [node.name for tree in trees for node in tree.body if isinstance(node, ast.ClassDef)]
    assert [name for name, count in Counter(names).items() if count > 1] == []
