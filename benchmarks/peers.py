"""Interior-point and first-order solvers, called directly on `min c.x, F0 + sum x[i] F[i] <= 0`.

For dense data, a function converts it and returns calls that solve, so that only those are timed.
For a sparse problem it returns the answer and the seconds of the solve.
"""

import gzip
import os
import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
import scipy.sparse

from jaxrcp import Polytope, svec
from jaxrcp.bodies.lmi.blocks import blocks_of


def cvxopt(c, F0, F, tol):
    from cvxopt import matrix, solvers

    c, G, h = matrix(c), matrix(F.reshape(len(F), -1).T), matrix(-F0)
    options = {"show_progress": False, "abstol": tol, "reltol": tol, "feastol": tol}

    def solve(kktsolver):
        found = solvers.sdp(c, Gs=[G], hs=[h], kktsolver=kktsolver, options=options)
        return np.ravel(found["x"])

    return {"cvxopt": lambda: solve(None), "cvxopt, Cholesky": lambda: solve("chol")}


def scs(c, F0, F, tol):
    import scs

    data = {"A": scipy.sparse.csc_matrix(svec(F).T), "b": svec(-F0), "c": c}
    settings = {"eps_abs": tol, "eps_rel": tol, "verbose": False}
    return {"scs": lambda: scs.solve(data, {"s": [len(F0)]}, **settings)["x"]}


def clarabel(c, F0, F, tol):
    import clarabel

    # Clarabel packs the upper triangle by columns.
    column, row = np.tril_indices(len(F0))
    weight = np.where(row == column, 1, 2**0.5)
    A, b = scipy.sparse.csc_matrix((F[:, row, column] * weight).T), -F0[row, column] * weight
    P, cones = scipy.sparse.csc_matrix((len(c), len(c))), [clarabel.PSDTriangleConeT(len(F0))]
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.tol_gap_abs, settings.tol_gap_rel = False, tol, tol
    return {
        "clarabel": lambda: np.array(clarabel.DefaultSolver(P, c, A, b, cones, settings).solve().x)
    }


def cvxopt_sparse(problem):
    from cvxopt import matrix, solvers, spmatrix

    def sparse(array):
        array = scipy.sparse.coo_array(array)
        return spmatrix(array.data, array.row.tolist(), array.col.tolist(), array.shape)

    blocks = [block for part in problem.body.parts for block in blocks_of(part) or ()]
    data = {"Gs": [sparse(each.F.T) for each in blocks], "hs": [matrix(-b.F0) for b in blocks]}
    for part in problem.body.parts:
        if isinstance(part, Polytope):
            data |= {"Gl": sparse(part.A), "hl": matrix(part.b)}
    began = time.perf_counter()
    found = solvers.sdp(matrix(problem.c), **data, kktsolver="chol", options={"show_progress": 0})
    return np.ravel(found["x"]), time.perf_counter() - began


def csdp(path):
    with tempfile.TemporaryDirectory() as folder:
        problem, solution = Path(folder, "problem"), Path(folder, "solution")
        problem.write_bytes(gzip.decompress(Path(path).read_bytes()))
        seconds = []
        for threads, outputs in (("1", [solution]), ("2", [])):
            settings = os.environ | {"OMP_NUM_THREADS": threads, "OPENBLAS_NUM_THREADS": threads}
            began = time.perf_counter()
            subprocess.run(["csdp", problem, *outputs], env=settings, capture_output=True)
            seconds.append(time.perf_counter() - began)
        return np.array(solution.read_text().split("\n", 1)[0].split(), float), min(seconds)
