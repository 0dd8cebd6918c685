"""Problems that several tests share."""

from dataclasses import replace

import numpy as np

from newtonpod import FullModel, Problem, meshes

PAPER = {
    "diffusion": 0.01,
    "reaction": "3*y**3",
    "controls": ["(x1 < 0.5) & (x2 < 0.5)"],
    "t_end": 1,
    "steps": 65,
    "steady_control": [2],
}
REFERENCE = ["2 + 0.7*sin(2*pi*t)"]
# Everything at once: θ < 1, varying coefficients, all boundary conditions, y0 ≠ ȳ, a source.
GENERAL = {
    "diffusion": "0.05 + 0.05*x1",
    "reaction": "(1 + x2)*y**3 + 0.5*y**2 - y + 0.1",
    "controls": ["x1 < 0.5", {"boundary": "top", "shape": "0.2*x1"}],
    "source": "sin(3*t)*x2",
    "boundary": {
        "left": {"dirichlet": "0.5*x2"},
        "right": {"robin": 0.3, "ambient": "t"},
        "default": {"neumann": 0.01},
    },
    "initial_state": "0.5*x2 + x1",
    "t_end": 1,
    "steps": 12,
    "theta": 0.6,
    "steady_control": [1, 0.5],
}
SWITCHED = {
    "diffusion": 0.05,
    "reaction": "y**3",
    "controls": ["4*(x1 < 0.5)*(2 - y)", "4*(x1 > 0.5)*(2 - y**2)", "-2*y"],
    "t_end": 1,
    "steps": 12,
    "steady_control": [1 / 3] * 3,
}


def paper_model(cells=8, **changes):
    return FullModel(Problem(**{**PAPER, "steps": 16, **changes}), meshes.l_shape(cells))


def general_model(cells=4, **changes):
    return FullModel(Problem(**{**GENERAL, **changes}), meshes.rectangle(cells))


def switched_model(**changes):
    return FullModel(Problem(**{**SWITCHED, **changes}), meshes.interval(12))


def random_control(fom, seed=0, size=0.5):
    noise = np.random.default_rng(seed).normal(size=(fom.problem.steps, len(fom.problem.controls)))
    return fom.problem.steady_control + size * noise


def relative_error(fom, y, truth):
    return fom.distance(y, truth) / fom.norm(truth)


# One problem for each term of the wider model, on the unit square.
WIDER_BASE = {"diffusion": 0.1, "reaction": "y^3", "initial_state": "0.5 + 0.2*x1*x2"}
WIDER = {
    "capacity": {"capacity": "2 + x1", "boundary": "neumann"},
    "radiation": {"boundary": {"right": {"neumann": "0.3*(0.2 - y^4)"}, "default": "neumann"}},
    "flux in time": {"boundary": {"neumann": "0.2*(1 + t)*(sin(3*t) - y) + 0.1*(t - exp(y))"}},
    "moving values": {
        "boundary": {"left": {"dirichlet": "0.5 + sin(3*t)*x2 + t^2"}, "default": "neumann"}
    },
    "value control": {
        "boundary": {"left": {"dirichlet": 0.5}, "default": "neumann"},
        "controls": [{"boundary": "left", "shape": "x2", "acts_on": "value"}, "x1 > 0.5"],
    },
    "convection": {
        "capacity": 1.5,
        "velocity": ["0.3*(1 + x2)", "-0.2*x1"],
        "boundary": {"left": {"dirichlet": 0.5}, "default": "neumann"},
    },
    "fields": {
        "fields": {
            "v": {
                "diffusion": 0.1,
                "velocity": [0.2, 0],
                "reaction": "v^3 + v - w/1000",
                "boundary": {"right": {"neumann": "0.1*(w/1000 - v^2)"}, "default": "neumann"},
                "initial_state": "0.5*x1",
            },
            "w": {
                "diffusion": 0,
                "capacity": 3,
                "reaction": "w - 1000*tanh(v)",
                "initial_state": 200,
            },
        },
        "controls": [
            {"field": "v", "shape": "x1 < 0.5"},
            {"field": "w", "shape": "x2*(600 - v*w)"},
        ],
    },
}


def wider_model(name, cells=4, **changes):
    base = {} if name == "fields" else WIDER_BASE
    grid = {"controls": ["x1 < 0.5", "x2"], "t_end": 1, "steps": 10, "steady_control": [0.3, 0.2]}
    return FullModel(Problem(**{**grid, **base, **WIDER[name], **changes}), meshes.rectangle(cells))


def steel_plate(length=1.0, time=1.0, kelvin=1.0, offset=0.0, watt=1.0, **changes):
    """A radiating plate that three heaters take from 300 K to about 900 K, in any units.

    Each argument is the number that stands for one SI unit; `offset` is the state at 0 K.
    """
    heaters = [
        f"{0.075 * kelvin / time / watt}*({a * length} < x1 < {(a + 1 / 30) * length})"
        f"*(x2 < {0.05 * length})"
        for a in (1 / 60, 1 / 12, 0.15)
    ]
    T = f"((y - {offset})/{kelvin})"
    arguments = {
        "diffusion": 1e-5 * length**2 / time,
        "reaction": f"(1.6*5.67e-8*({T}^4 - 300^4) + 20*({T} - 300))/8000*{kelvin / time}",
        "controls": heaters,
        "boundary": "neumann",
        "t_end": 300 * time,
        "steps": 20,
        "initial_state": 300 * kelvin + offset,
        "linearize_at": 300 * kelvin + offset,
    }
    mesh = meshes.rectangle([12, 4], size=[0.2 * length, 0.1 * length])
    return FullModel(Problem(**{**arguments, **changes}), mesh)


def on_a_line(cells=20, size=1.0, **arguments):
    return FullModel(Problem(**arguments), meshes.interval(cells, size))


def layers(mesh, **parts):
    """The mesh with a subdomain for each test of its cells' centres (cells, dimension)."""
    centres = mesh.points[mesh.cells].mean(axis=1)
    subdomains = {name: np.flatnonzero(inside(centres)) for name, inside in parts.items()}
    return replace(mesh, subdomains=subdomains)


def halves(mesh, at=0.5):
    return layers(mesh, near=lambda x: x[:, 0] < at, far=lambda x: x[:, 0] > at)


# One problem for each piece of a real part, on the unit square in two halves, with two controls.
NAMED = [{"name": "p"}, {"name": "q"}]
INSULATED = {"boundary": "neumann"}
REAL = {
    "conductivity": {"diffusion": "0.1 + 0.1*y^2 + 0.02*x1*exp(y)"},
    "anisotropy": {
        "diffusion": {"near": [["0.2 + 0.1*y^2", "0.05*x2"], ["0.05*x2", 0.1]], "far": [0.1, 0.3]}
    },
    "capacity": {
        "capacity": {"near": "1 + x2*y^2", "far": "1 + 2*exp(-((y - 0.6)/0.2)^2)"},
        **INSULATED,
    },
    "enthalpy": {"enthalpy": "y + 0.5*tanh((y - 0.6)/0.2)", "velocity": [0.1, 0], **INSULATED},
    "tables": {
        "tables": {"k": [[-9, 0.1], [0.55, 0.1], [9, 2]], "air": [[0, 0], [0.4, 1], [99, 0]]},
        "diffusion": "k(y)",
        "capacity": "10*k(y)",
        "boundary": {"robin": 0.2, "ambient": "air(t)"},
    },
    "cylinder": {"coordinates": "cylindrical", "boundary": {"neumann": "0.3*(0.2 - y^4)"}},
    "contact": {
        "contacts": [{"between": ["near", "far"], "conductance": "0.2 + 0.1*p^2 + 0.1*y^2"}],
        "controls": [{"name": "p", "subdomain": "near"}, {"boundary": ["top", "right"]}],
        **INSULATED,
    },
    "furnace": {
        "controls": NAMED,
        "reaction": {"near": "y^3 - p^2*(1 + 0.2*y)", "far": "p*q*y"},
        "boundary": {"neumann": "0.2*((q + 1)^4 - (y + 1)^4)"},
    },
    "coolant": {
        "controls": NAMED,
        "velocity": ["0.2*p", "0.1*sin(3*t)"],
        "boundary": {"robin": "0.1 + 0.2*(y - q)^2 + 0.1*t", "ambient": "q*(1 + t)"},
    },
    "burgers": {"velocity": ["0.3*y", "0.1*x1"]},
    "laser": {
        "controls": [{"shape": "exp(-9*(x1 - t)^2)", "normalize": True}, {"name": "q"}],
        "source": "exp(-4*(x2 - 0.5 - 0.3*q)^2) + sin(x1*t)",
        **INSULATED,
    },
    "named values": {
        "controls": [{"name": "p"}, {"boundary": "left", "shape": "x2*t", "acts_on": "value"}],
        "boundary": {"left": {"dirichlet": "0.5 + p^2*(1 + x2)"}, "default": "neumann"},
        "capacity": "1 + y^2",
    },
    "parameters": {
        "constants": {"k": 0.1, "c": 1.5, "rate": 0.8, "h": "2*k"},
        "parameters": {"k": [0.05, 0.2], "c": [1, 2], "rate": [0.5, 1]},
        "diffusion": "k*(1 + y^2)",
        "capacity": "c",
        "reaction": "exp(rate*y) - 1",
        "boundary": {"robin": "h", "ambient": "c/3"},
    },
    "cure": {
        "fields": {
            "v": {
                "diffusion": "0.1 + 0.1*w",
                "capacity": "1 + w*v^2",
                "reaction": "-0.3*p*exp(v)*(1 - w)^1.5",
                "boundary": {"robin": 0.2, "ambient": "q"},
                "initial_state": "0.5*x1",
            },
            "w": {"diffusion": 0, "reaction": "-0.3*p*exp(v)*(1 - w)^1.5", "initial_state": 0.1},
        },
        "controls": NAMED,
    },
}


def real_arguments(name, **changes):
    return {
        "controls": ["x1 < 0.5", "x2"],
        "t_end": 1,
        "steps": 10,
        "steady_control": [0.3, 0.2],
        **({} if "fields" in REAL[name] else WIDER_BASE),
        **REAL[name],
        **changes,
    }


def real_model(name, cells=4, **changes):
    return FullModel(Problem(**real_arguments(name, **changes)), halves(meshes.rectangle(cells)))
