import pathlib

import jax
import numpy as np
import pytest
import scipy.optimize

from jaxrcp import Affine, Problem, read

DATA = pathlib.Path(__file__).parent / "data"


class Files:
    """Reads the sample files, edited or replaced, from a scratch folder."""

    def __init__(self, folder):
        self.folder = folder

    def text(self, name):
        return (DATA / name).read_text()

    def read(self, name, content=None):
        content = self.text(name) if content is None else content
        path = self.folder / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read(path)

    def edited(self, name, old, new):
        assert old in self.text(name)
        return self.read(name, self.text(name).replace(old, new, 1))

    @staticmethod
    def numbers(problem):
        """Everything that a problem holds, in a form that `==` compares exactly."""
        arrays = [problem.c, *jax.tree.leaves(problem.body)]
        settings = problem.offset, problem.maximize
        return [np.asarray(array).tolist() for array in arrays], settings

    @staticmethod
    def extent(problem):
        """The least and the greatest value of the only variable, to six digits."""
        ends = [Files.optimum(Problem(np.array([c]), problem.body)) for c in (1.0, -1.0)]
        least, most = (-np.inf if end is None else round(end, 6) for end in ends)
        return least, -most

    @staticmethod
    def optimum(problem):
        """A linear program's value as its file means it, by SciPy; `None` if it has none."""
        constraints = [
            scipy.optimize.LinearConstraint(p.A, p.b if isinstance(p, Affine) else -np.inf, p.b)
            for p in problem.body.parts
        ]
        result = scipy.optimize.milp(problem.c, constraints=constraints, bounds=(-np.inf, np.inf))
        return problem.file_value(result.fun) if result.success else None


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    return Files(tmp_path_factory.mktemp("formats"))
