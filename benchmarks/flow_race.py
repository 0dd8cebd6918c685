"""The race of `optimiser` on a problem that is not symmetric, and whose cap binds."""

from argparse import Namespace

from benchmarks.case import Case, cap, full_model
from benchmarks.optimiser import against_peers
from benchmarks.report import conclude

VELOCITY = [0.2, 0.1]  # a Péclet number of 22 over the domain


def run(_: Namespace) -> None:
    flow = Case(full_model(velocity=VELOCITY))
    conclude("flow_race", against_peers({"a flow and a cap": flow.under(**cap(flow))}, "flow_race"))
