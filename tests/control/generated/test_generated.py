"""The library on random problems in random units, against the reference."""

import numpy as np
import pytest

from newtonpod.control.ocp import evaluate, solve_ocp

from .__main__ import main
from .drawing import draw
from .judge import MODELS, Kind, verdict_on
from .statement import Statement


@pytest.mark.parametrize("seed", [*range(17), 29, 45, 71])
@pytest.mark.parametrize(("physics", "goals"), [(False, False), (False, True), (True, True)])
def test_the_optimum_is_a_minimum_of_ipopts(seed, physics, goals):
    reference = draw(seed, physics, goals)
    for model in MODELS:
        verdict = verdict_on(reference, model)
        assert verdict.kind in (Kind.RIGHT, Kind.OTHER_MINIMUM), f"the {model} model: {verdict}"


@pytest.mark.filterwarnings("ignore::UserWarning")  # of coarse meshes
@pytest.mark.parametrize("seed", [*range(6), 104, 110])
def test_a_solve_that_starts_from_its_optimum_stays_there(seed):
    statement = Statement(draw(seed, False, True).case)
    fom = statement.full_model()
    tracking = statement.tracking(fom)
    for model in (fom, statement.reduced_model(fom)):
        best = solve_ocp(model, tracking)
        again = solve_ocp(model, tracking, start=best)
        assert again.objective == pytest.approx(best.objective, rel=1e-7)


@pytest.mark.filterwarnings("ignore::UserWarning")  # of coarse meshes
@pytest.mark.parametrize("seed", range(30))
@pytest.mark.parametrize("physics", [False, True])
def test_the_states_and_the_objective_under_a_control_are_the_references(seed, physics):
    reference = draw(seed, physics)
    case, statement = reference.case, Statement(reference.case)
    expected, control = reference.evaluate(case.witness), case.witness * statement.control_units
    fom = statement.full_model()
    for model in (fom, statement.reduced_model(fom)):
        trajectory = model.solve(control)
        states = statement.states(trajectory, reference.scheme.elements)
        np.testing.assert_allclose(states, expected.states, rtol=0, atol=1e-8)
        for name, value in reference.outputs(expected.states[-1]).items():
            own = case.fields[case.outputs[name].field]
            output = trajectory.output(name)[-1] / own.unit - own.offset
            assert output == pytest.approx(float(value), abs=1e-8)
        objective = evaluate(model, statement.tracking(fom), control) / case.objective_unit
        assert objective == pytest.approx(expected.objective, abs=1e-8 * expected.magnitude + 1e-15)


def test_the_command_counts_the_verdicts(capsys):
    assert main(["0", "2", "--model", "full"]) == 0
    assert "full model\n  right: 2\n  wrong: 0\n" in capsys.readouterr().out
