"""Values and gradients of many small SDPs: one `jit(vmap(value_and_grad))`, and a loop over diffcp.

The gradients are by `c`, `F0` and `F`: of the optimal value, and of a linear function of the
optimal point. Each side has a process of its own, on one core, and its CPU time counts. diffcp is
handed its data ready, and gets the quickest setting whose median error is within 1e-4. Errors are
relative to a gradient's largest entry. The reference is Newton's method on the conditions
`c + <F, Z> = 0` and `S Z + Z S = 0`, and the implicit function theorem on those, in NumPy.
"""

import time

import harness
import jax
import numpy as np
import scipy.sparse

import jaxrcp as rcp

N = M = 10
TRIED, ACCURATE = 16, 1e-4
WEIGHTS = np.linspace(-1, 1, N)
SOLVERS = [{"solve_method": "SCS", "eps": eps} for eps in (1e-5, 1e-7, 1e-9)]
SOLVERS += [{"solve_method": "Clarabel"}]


def problems(count):
    instances = [rcp.problems.random_lmi(N, M, seed) for seed in range(count)]
    data = [(each.c, each.data["F0"], each.data["F"]) for each in instances]
    return [np.array(column) for column in zip(*data, strict=True)]


def reference(c, F0, F, x, loss):
    """The gradient as one vector, from a point near the optimum."""
    basis, rates = rcp.smat(np.eye(M * (M + 1) // 2)), rcp.svec(F)

    def jordan(matrix):
        return rcp.svec(matrix @ basis + basis @ matrix)

    def linearised(x, z):
        S = -F0 - np.tensordot(x, F, 1)
        rows = [[np.zeros((N, N)), rates], [-jordan(rcp.smat(z)) @ rates.T, jordan(S)]]
        return np.block(rows), np.r_[c + rates @ z, jordan(S) @ z]

    z = np.linalg.lstsq(linearised(x, np.zeros(len(basis)))[0][:, N:], np.r_[-c, 0 * rates[0]])[0]
    for _ in range(8):
        step = np.linalg.solve(*linearised(x, z))
        x, z = x - step[:N], z - step[N:]
    adjoint = np.linalg.solve(
        linearised(x, z)[0].T, np.r_[c if loss == "value" else WEIGHTS, 0 * z]
    )
    by_F0 = rcp.smat(jordan(rcp.smat(z)) @ adjoint[N:])
    by_F = x[:, None, None] * by_F0 - adjoint[:N, None, None] * rcp.smat(z)
    return np.r_[(loss == "value") * x - adjoint[:N], by_F0.ravel(), by_F.ravel()]


def errors(gradients, data, points, loss):
    found = np.array([np.concatenate([np.ravel(part) for part in each]) for each in gradients])
    exact = np.array([reference(*each, loss) for each in zip(*data, points, strict=True)])
    each = np.abs(found - exact).max(1) / np.abs(exact).max(1)
    return {
        "median_error": np.nanmedian(each),
        "worst_error": np.nanmax(each),
        "nan": int(np.isnan(each).sum()),
    }


def ours(count, loss, dtype):
    jax.config.update("jax_enable_x64", dtype == "float64")

    def solved(c, F0, F):
        result = rcp.InteriorPoint().solve(0, c, rcp.Spectrahedron(F0, F), np.zeros(N))
        return result.value if loss == "value" else WEIGHTS @ result.x, result.x

    data = problems(count)
    batch = jax.jit(jax.vmap(jax.value_and_grad(solved, (0, 1, 2), has_aux=True)))
    program, compiling, _ = harness.timed(batch.lower(*data).compile)
    seconds = []
    for _ in range(3):
        start = time.process_time()
        (_, x), gradients = jax.device_get(program(*data))
        seconds.append(time.process_time() - start)
    found = errors(zip(*gradients, strict=True), data, x.astype(float), loss)
    return {"seconds": min(seconds), "compiling": compiling, **found}


def diffcp_loop(data, loss, options):
    import diffcp

    def stored(A):
        """diffcp differentiates by the stored entries alone, so the zeros are stored too."""
        return scipy.sparse.csc_matrix((A.ravel(), tuple(np.indices(A.shape).reshape(2, -1))))

    # SCS's packing, the lower triangle by columns, is the same as `svec`.
    cones = [(stored(rcp.svec(F).T), -rcp.svec(F0), c) for c, F0, F in zip(*data, strict=True)]
    start, answers = time.process_time(), []
    for A, b, c in cones:
        x, y, s, _, adjoint = diffcp.solve_and_derivative(A, b, c, {"s": [M]}, **options)
        answers.append((x, *adjoint(c if loss == "value" else WEIGHTS, 0 * y, 0 * s)))
    seconds = time.process_time() - start
    gradients = [
        (dc + (loss == "value") * x, -rcp.smat(db), rcp.smat(dA.toarray().T))
        for x, dA, db, dc in answers
    ]
    return seconds, gradients, [x for x, *_ in answers]


def theirs(count, loss):
    data = problems(count)
    few = [column[:TRIED] for column in data]

    def cost(options):
        seconds, gradients, x = diffcp_loop(few, loss, options)
        return max(errors(gradients, few, x, loss)["median_error"], ACCURATE), seconds

    best = min(({**each, "mode": mode} for each in SOLVERS for mode in ("dense", "lsqr")), key=cost)
    seconds, gradients, x = diffcp_loop(data, loss, best)
    name = ", ".join(["diffcp", *map(str, best.values())])
    return {
        "solver": name,
        "seconds": seconds,
        "compiling": 0.0,
        **errors(gradients, data, x, loss),
    }


if __name__ == "__main__":
    parser = harness.parser(__doc__)
    parser.add_argument("--count", type=int, default=256)
    parser.add_argument("--dtype", default="float64")
    args = parser.parse_args()
    table = harness.Table("gradients", args.out)
    for loss in ("value", "point"):
        peer = harness.isolated(theirs, args.count, loss, cores=1)
        own = {"solver": "jaxrcp", **harness.isolated(ours, args.count, loss, args.dtype, cores=1)}
        for row in (own, peer):
            table.add(
                problems=args.count, of=loss, **row, time_ratio=row["seconds"] / peer["seconds"]
            )
