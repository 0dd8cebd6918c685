"""Medians of contestants that take turns, so that all meet the same load on the machine."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from statistics import median
from time import perf_counter
from typing import Any, TypeVar

Key = TypeVar("Key", bound=Hashable)

ROUNDS = 7
TURN = 0.05  # seconds; a fast contestant repeats, or it would only ever meet a cold cache


@dataclass(frozen=True)
class Timed:
    seconds: float
    answer: Any


def timed(run: Callable[[], Any]) -> Timed:
    start = perf_counter()
    answer = run()
    return Timed(perf_counter() - start, answer)


def race(contestants: Mapping[Key, Callable[[], Any]], rounds: int = ROUNDS) -> dict[Key, Timed]:
    """Each contestant's median time after one warm-up, and its last answer."""
    last = {key: timed(run) for key, run in contestants.items()}
    samples: dict[Key, list[float]] = {key: [] for key in contestants}
    for _ in range(rounds):
        for key, run in contestants.items():
            turn: list[float] = []
            while sum(turn) < TURN:
                last[key] = timed(run)
                turn.append(last[key].seconds)
            # One sample a turn: pooled repeats would favour the turns in which the machine is idle.
            samples[key].append(median(turn))
    return {key: Timed(median(samples[key]), last[key].answer) for key in contestants}
