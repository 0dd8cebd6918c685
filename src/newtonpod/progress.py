"""Optional progress bars for long work."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

Item = TypeVar("Item")
_shown = ContextVar("progress", default=False)


@contextmanager
def showing(progress: bool) -> Iterator[None]:
    """Within this block `tracked` draws bars on standard error, if `progress` is true."""
    token = _shown.set(progress or _shown.get())
    try:
        yield
    finally:
        _shown.reset(token)


def tracked(items: Iterable[Item], label: str, total: int | None = None) -> Iterable[Item]:
    """The same items, counted on a bar if bars are shown."""
    if not _shown.get():
        return items
    from tqdm import tqdm

    return tqdm(items, desc=label, total=total)
