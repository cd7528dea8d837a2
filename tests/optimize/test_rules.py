"""Each rule for a further stage is reached from `minimize`, and so is phase I's restart."""

import jax.numpy as jnp
import numpy as np
import pytest

import jaxrcp as rcp
from jaxrcp import Status
from jaxrcp.optimize import phase_one, rules
from jaxrcp.optimize.rules import Outcome, Stage, next_stage


class Complacent(rcp.Solver):
    """It takes its start for the optimum."""

    def init(self, key, task):
        return task.x0

    def step(self, key, task, state):
        return state, self.report(state, estimate=task.objective(state))


def handing_over(monkeypatch):
    monkeypatch.setattr("jaxrcp.optimize.stage._MOST_CUTS", 2)
    result = rcp.minimize([3, 4], rcp.Ball([0, 0], 1))
    assert (result.status, result.method) == (Status.OPTIMAL, "interior_point")


def widening(_):
    strip = rcp.Box([0, -1], [np.inf, 1])
    result = rcp.minimize(lambda x: (x[0] / 1e5 - 1) ** 2 + x[1] ** 2, strip, x0=[1, 0.5])
    assert result.status is Status.CONVERGED and result.x[0] == pytest.approx(1e5, rel=1e-3)


def restarting_lower(_):
    # Each probe that refutes the estimate is at most four times too near, or too far.
    result = rcp.minimize(lambda x: jnp.abs(x[0] - 0.3), rcp.Box([0], [1]), method=Complacent())
    assert result.value < 0.02


CASES = {"hand over": handing_over, "widen": widening, "restart lower": restarting_lower}


@pytest.mark.parametrize("rule", rules.RULES, ids=lambda rule: rule.name)
def test_a_rule_is_reached_and_mends_the_answer(rule, monkeypatch):
    reached = []

    def changes(outcome):
        reached.append(outcome)
        return rule.changes(outcome)

    monkeypatch.setattr(rules, "RULES", [rule._replace(changes=changes)])
    CASES[rule.name](monkeypatch)
    assert reached
    monkeypatch.setattr(rules, "RULES", [])
    with pytest.raises(AssertionError):
        CASES[rule.name](monkeypatch)


def test_the_first_rule_decides_and_a_ray_ends_the_search():
    stage, point = Stage(2, "ellipsoid", np.zeros(1), 1), np.ones(1)
    assert next_stage(Outcome(stage)) is None
    assert next_stage(Outcome(stage, better_point=point)) == (3, "ellipsoid", point, 0)
    both = {"is_held_back": True, "better_point": point}
    assert next_stage(Outcome(stage, **both)) == (3, "ellipsoid", stage.start, 2)
    assert next_stage(Outcome(stage, ray=point, **both)) is None


def test_phase_one_restarts_where_a_violation_spans_too_many_digits(monkeypatch):
    body = rcp.SublevelSet(lambda x: jnp.sum((x - 1e9) ** 2) ** 2 - 1, 2)
    assert np.linalg.norm(rcp.minimize([0, 0], body).x - 1e9) < 1
    monkeypatch.setattr(phase_one, "_GREAT_GAIN", 0)
    assert rcp.minimize([0, 0], body).status is Status.NO_INTERIOR
