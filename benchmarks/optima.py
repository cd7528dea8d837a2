"""Judging a result by a tabulated optimum."""


def compare(result, answer):
    if answer in ("infeasible", "unbounded"):
        return {"error": "", "proven gap": "", "right": result.status.name.lower() == answer}
    optimum = float(answer)
    scale = max(1, abs(optimum))
    error = (result.value - optimum) / scale
    # The tabulated optima have 11 to 13 digits.
    is_sound = result.lower_bound <= optimum + 1e-11 * scale
    gap = (result.value - result.lower_bound) / scale
    return {"error": error, "proven gap": gap, "right": bool(abs(error) <= 1e-6 and is_sound)}
