"""What a study says of its goals and errors, and of a comparison that fails."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from studies import PROJECT, Folder

from newtonpod import (
    ConvergenceError,
    FullModel,
    InputError,
    Problem,
    Tracking,
    build_basis,
    meshes,
    open_trajectory,
    reduce,
    solve_ocp,
)
from newtonpod.config.sweep import ModelChoice
from newtonpod.report.answer_tables import curve_table, stored_table
from newtonpod.report.figures import courses, sweeps
from newtonpod.report.ocp_tables import advised_run, best_run, error_table, ocp_table
from newtonpod.study import optimal_runs
from newtonpod.study.answers.assessment import assessed
from newtonpod.study.answers.loops import assessed_loop
from newtonpod.study.checks import checked_config
from newtonpod.study.mpc_runs import closed_loop_dataset, time_error_table


def lump(steps=10, size=3.0, **changes):
    """y' = heat − y from 0, alike at all points."""
    arguments = {
        "diffusion": 1,
        "reaction": "y",
        "boundary": "neumann",
        "initial_state": 0,
        "controls": [{"name": "heat", "shape": 1}],
        "outputs": {"middle": {"point": [size / 2]}},
        "units": {"t": "s", "y": "K", "heat": "W"},
        "t_end": 4,
        **changes,
    }
    return FullModel(Problem(**arguments, steps=steps), meshes.interval(3, size=size))


def run_of(variables, times):
    return xr.Dataset(variables, {"time": times}, {"model": "fem", "size": 7})


def judged(fom, tracking, control, rows="goal"):
    y = fom.solve(control)
    table = stored_table("", run_of(assessed(tracking, y, y.states), y.times), rows)
    return without_parts(table) if rows == "goal" else table


def without_parts(goals):
    return goals[goals["kind"] != "objective"]


@pytest.mark.parametrize(("heat", "verdict"), [(100, "met"), (70, "partly met"), (0, "missed")])
@pytest.mark.parametrize("size", [0.01, 3])
def test_a_tracking_error_is_an_rms_value_whatever_the_parts_size(heat, verdict, size):
    (goal,) = judged(lump(size=size), Tracking(100), [heat]).itertuples()
    errors = 100 - heat * (1 - 1.4 ** -np.arange(1, 11))
    assert (goal.verdict, goal.unit) == (verdict, "K")
    assert goal.final_rms_error == pytest.approx(errors[-1])
    assert goal.rms_error == pytest.approx(np.sqrt(np.mean(errors**2)))


def test_a_region_a_moving_and_a_terminal_target_are_each_judged_by_their_own_measure():
    tracking = Tracking("x1*t", region="x1 < 1", terminal_weight=1, terminal_target=0)
    moving, final = judged(lump(), tracking, [0]).itertuples()
    assert moving.final_rms_error == pytest.approx(4 / 3**0.5)
    assert moving.goal == "y = x1*t where x1 < 1" and "over the whole time (100%" in moving.result
    assert (final.verdict, final.final_rms_error) == ("met", 0)


def test_a_target_that_only_long_steps_meet_says_so():
    (goal,) = judged(lump(steps=1), Tracking(80), [100]).itertuples()
    assert goal.final_rms_error == pytest.approx(0, abs=1e-9)
    assert goal.verdict == "met on these time steps only"
    said = float(goal.result.split("partly met, ")[1].split()[0])
    assert said == pytest.approx(100 * (1 - np.exp(-4)) - 80, rel=0.1)

    fom = lump(steps=2)
    (goal,) = judged(fom, Tracking(fom.solve([100])), [100]).itertuples()
    assert goal.verdict == "met"


def test_a_cap_that_only_long_steps_keep_is_called_broken_and_the_named_steps_mend_it():
    tracking = Tracking(100, 1e-6, bounds=[0, 60], state_bounds=[None, 50])
    fom = lump()
    control = solve_ocp(fom, tracking).control
    _, cap, bounds = judged(fom, tracking, control).itertuples()
    exact = [0.0]
    for heat in control[:, 0]:
        exact.append(heat + (exact[-1] - heat) * np.exp(-0.4))
    assert cap.margin == pytest.approx(0, abs=1e-6) and cap.verdict == "broken by the time steps"
    assert cap.margin_with_short_steps == pytest.approx(50 - max(exact), rel=0.1)
    assert bounds.goal == "0 <= heat <= 60" and bounds.verdict == "met"

    finer = lump(int(cap.warning.split("About ")[1].split()[0]))
    _, cap, _ = judged(finer, tracking, solve_ocp(finer, tracking).control).itertuples()
    assert (cap.verdict, cap.warning) == ("met", "")


@pytest.mark.parametrize(
    ("text", "final", "margin", "verdict"),
    [
        ("middle <= 120", False, 20 + 100 * 1.4**-10, "met"),
        ("90 >= middle", False, -10 + 100 * 1.4**-10, "broken"),
        ("middle >= 5*t", False, 100 - 100 / 1.4 - 2, "met"),
        ("50 <= middle", True, 50 - 100 * 1.4**-10, "met"),
        ("middle == 100", True, -100 * 1.4**-10, "broken"),
        ("99 == middle", True, 1 - 100 * 1.4**-10, "broken"),
        ("heat >= middle", False, 100 * 1.4**-10, "met"),
    ],
)
def test_a_constraint_has_its_margin_and_is_drawn_in_any_form(text, final, margin, verdict):
    fom, key = lump(), "final_constraints" if final else "constraints"
    y = fom.solve([100])
    run = run_of(assessed(Tracking(cost="heat", **{key: [text]}), y, y.states), y.times)
    (goal,) = without_parts(stored_table("", run, "goal")).itertuples()
    assert (goal.margin, goal.verdict) == (pytest.approx(margin), verdict)
    figure = courses.course(curve_table(run))
    drawn = {line.get_label() for axes in figure.axes for line in axes.lines}
    assert "middle" in drawn and any("bound" in each or "at the end" in each for each in drawn)


def test_the_errors_go_by_field_and_output():
    errors = judged(lump(), Tracking(100), [100], "error").set_index("quantity")
    k = np.arange(11)
    true = 100 * np.max(1.4**-k - np.exp(-0.4 * k))
    assert dict(errors["time_error"]) == pytest.approx({"y": true, "middle": true}, rel=0.1)
    assert "the 10 time steps miss" in "".join(errors["warning"])


def test_each_set_point_of_a_loop_is_judged_over_its_own_time():
    fom = lump(20, t_end=20)
    y = fom.solve(["where(t < 10, 50, 0)"])
    schedule = {0: Tracking(50), 10: Tracking(80), 99: Tracking(0)}
    run = run_of(assessed_loop(fom, schedule, y.states, y.control), y.times)
    goals = stored_table("", run, "goal")
    assert list(goals["verdict"]) == ["met", "missed"]
    assert goals["goal"][1] == "y = 80, from t = 10 s to 20 s"
    target = curve_table(run).query("series == 'target'")["value"]
    assert list(target) == pytest.approx([50] * 10 + [80] * 11)


@pytest.mark.parametrize("source", [{}, {"source": "-t"}])
def test_a_loop_has_the_time_error_of_its_own_plant_under_its_disturbance(source):
    problem = {"constants": {"loss": 3}, "diffusion": 1, "reaction": "loss*y", "controls": [1]}
    problem |= {"boundary": "neumann", "initial_state": 0, "t_end": 0.8, "steps": 2, **source}
    mpc = {"steps": 10, "horizon": 2, "set_points": [{"from": 0, "target": 1}], "bounds": [0, 2]}
    mpc |= {"disturbance": "100 + t" if source else 100, "plant_constants": {"loss": "loss/3"}}
    rod = {"shape": "interval", "cells": 2}
    config = checked_config(
        {"name": "a", "problem": problem, "meshes": {"rod": rod}, "mpc": mpc}, PROJECT
    )
    fom = FullModel(Problem(**config["problem"]), meshes.interval(2))
    loop = closed_loop_dataset(fom, "fem", config)
    exact = [0.0]
    for heat in 100 + loop["u"].values[:, 0]:
        exact.append(heat + (exact[-1] - heat) * np.exp(-0.4))
    (error,) = time_error_table("rod", fom, config, loop).itertuples()
    true = np.abs(loop["state"].values[:, 0] - exact).max()
    assert error.time_error == pytest.approx(true, rel=0.1) and true > 5
    assert error.steps_needed == 2 * np.ceil(1.25 * error.time_error / (0.01 * error.range))


def test_the_advised_model_is_the_smallest_that_is_good_and_failed_checks_do_not_count():
    def run(model, size, objective, error, **more):
        numbers = {"objective": objective, "full_objective": 1 + error**2, "state_excess": 0}
        numbers |= {"nodal_error": error, "relative_nodal_error": error}
        return "a", xr.Dataset(attrs={"model": model, "size": size, **numbers, **more})

    runs = [
        run("auto", 4, 1, 0, failure="it blows up"),
        run("auto", 8, 1.02, 1e-4),
        run("joint", 9, 1, 5e-3),
        run("joint", 14, 1.0005, 1e-4),
        run("auto", 14, 1.0005, 2e-4),
        run("sampled", 113, 1, 1e-7),
    ]
    assert best_run(runs) == 5 and advised_run(runs, 5) == 4
    assert advised_run(runs[:3], 1) == 1


@pytest.mark.filterwarnings("error")
def test_a_control_that_the_full_order_model_cannot_judge_keeps_its_row(monkeypatch):
    def failing(model, tracking, *, tolerance=None, **options):
        if tolerance is not None:
            raise ConvergenceError("it blows up")
        return solve_ocp(model, tracking, **options)

    monkeypatch.setattr(optimal_runs, "solve_ocp", failing)
    fom, ocp = lump(), {"optimizer": "gauss_newton"}
    rom = reduce(fom, build_basis(fom), 1)
    run = optimal_runs.optimum_dataset(rom, Tracking(1, 0.1), ocp, ModelChoice("auto"), None)
    runs = [("rod", run)]
    table = ocp_table(runs, best_run(runs))
    assert table[["best", "advised", "failure"]].values.tolist() == [[1, 1, "it blows up"]]
    assert table["nodal_error"].isna().all() and table["objective"].item() > 0
    errors = error_table("rod", run)
    assert errors["reduction_error"].isna().all() and (errors["time_error"] > 0).all()
    for draw in (sweeps.objective_error, sweeps.suboptimality, sweeps.time):
        draw(table).draw_without_rendering()


FAILING = """\
name: failing
problem: {diffusion: 0.1, reaction: y^3, controls: [x1 < 0.5], t_end: 1, steps: 4}
meshes: {rod: {shape: interval, cells: 4}}
simulate: {control: [1], models: [fem, auto]}
ocp: {target: 0.2, regularization: 0.01, methods: [auto]}
mpc:
  {steps: 3, horizon: 2, set_points: [{from: 0, target: 0.2}], models: [fem, auto], size: 5}
"""
# Python runs it at each start. Each section's full-order run then fails as a solver would.
FAULT = """\
from newtonpod import ConvergenceError
from newtonpod.study import mpc_runs, optimal_runs, simulation_runs

def failing(function):
    def run(model, *others):
        if model is model.fom:
            raise ConvergenceError("=no <b>luck")
        return function(model, *others)
    return run

optimal_runs.optimum_dataset = failing(optimal_runs.optimum_dataset)
mpc_runs.closed_loop_dataset = failing(mpc_runs.closed_loop_dataset)
simulation_runs.simulation = failing(simulation_runs.simulation)
"""


@pytest.mark.slow
def test_a_failed_full_order_comparison_loses_nothing_and_is_no_success(tmp_path):
    folder, results = Folder(tmp_path), tmp_path / "results/failing"
    (folder / "study.yaml").write_text(FAILING)
    (folder / "sitecustomize.py").write_text(FAULT)
    folder.environment["PYTHONPATH"] = str(tmp_path)
    for _ in range(2):
        output = folder.newtonpod("run", "study.yaml", "--cores", "1", succeeds=False)
        assert output.count("the full-order comparison has failed") == 3
        assert "Cause: =no <b>luck" in output and "Optimal control on rod: objective" in output
    assert (results / "report.html").read_text().count('<p class="failure">') == 3
    failed, reduced = pd.read_csv(results / "tables/ocp.csv").itertuples()
    assert (failed.model, reduced.best) == ("fem", 1) and np.isnan(reduced.objective_error)
    assert len(pd.read_csv(results / "tables/optimal_control.csv")) == 4
    with pytest.raises(InputError, match="holds a full-order run that has failed"):
        open_trajectory(results / "rod/ocp/fem.nc")


KILL = """\
import os
from newtonpod.study import optimal_runs

def killed(model, *others, usual=optimal_runs.optimum_dataset):
    if model is model.fom:
        os.kill(os.getpid(), 9)
    return usual(model, *others)

optimal_runs.optimum_dataset = killed
"""


@pytest.mark.slow
@pytest.mark.parametrize("cold", ["", "1"])
def test_a_comparison_that_is_killed_loses_nothing_and_is_tried_again(tmp_path, cold):
    folder, results = Folder(tmp_path), tmp_path / "results/failing"
    (folder / "study.yaml").write_text(FAILING)
    (folder / "sitecustomize.py").write_text(KILL)
    folder.environment |= {"PYTHONPATH": str(tmp_path), "NEWTONPOD_COLD_START": cold}
    command = ["run", "study.yaml", "results/failing/tables/ocp.csv" if cold else "all", "-c1"]
    command += ["--config", "simulate=null", "mpc=null"]
    output = folder.newtonpod(*command, succeeds=bool(cold))
    failed, reduced = pd.read_csv(results / "tables/ocp.csv").itertuples()
    assert "killed by signal 9" in failed.failure and reduced.best == 1
    if cold:
        return
    page = (results / "report.html").read_text()
    assert failed.failure in output and failed.failure in page
    assert "Relative error of the optimal objective" not in page  # a figure of one point

    (folder / "sitecustomize.py").unlink()
    folder.newtonpod(*command)
    assert pd.read_csv(results / "tables/ocp.csv")["objective_error"].notna().all()
