"""What runs inside a Ray actor, and how calls and their results travel.

Everything travels as pickled bytes. Ray's own serializer would hand out read-only arrays, for
which Numba compiles each function a second time.
"""

import pickle
import traceback
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from importlib import import_module
from itertools import count
from typing import Any, Generic, TypeVar

from fleetsweep.core.errors import FleetsweepError

_Value = TypeVar("_Value")
_tokens = count()


class WorkerLostError(FleetsweepError):
    """The worker died during a call, which may or may not have caused it."""


class ClusterError(FleetsweepError):
    """The cluster cannot do any work, whatever the case."""


@dataclass(eq=False)
class Shared(Generic[_Value]):
    """An argument that goes to each worker once. The worker keeps its copy, changes included."""

    value: _Value
    token: int = field(default_factory=lambda: next(_tokens))
    payload: Any = None
    """The value as it is sent, once some worker has needed it."""
    holders: set[Any] = field(default_factory=set)


@dataclass(frozen=True)
class _SharedToken:
    """Stands in a call's arguments for a shared value that the worker already has."""

    token: int


def pack_call(function: Callable[..., Any], arguments: Sequence[Any]) -> bytes:
    sent = [_SharedToken(each.token) if isinstance(each, Shared) else each for each in arguments]
    return pickle.dumps((function, sent), pickle.HIGHEST_PROTOCOL)


def unpack_result(packed: bytes) -> Any:
    succeeded, value = pickle.loads(packed)
    if not succeeded:
        raise value
    return value


def import_modules(names: Sequence[str]) -> None:
    for name in names:
        import_module(name)


class Worker:
    """The Ray actor. It holds only values that the driver can send again if it is lost."""

    def __init__(self) -> None:
        self._held: dict[int, Any] = {}

    def call(self, packed: bytes, forget: list[int], tokens: list[int], *payloads: bytes) -> bytes:
        """Free the values in `forget`, keep `payloads` under `tokens`, and make the call."""
        try:
            for token in forget:
                self._held.pop(token, None)
            self._held.update(zip(tokens, map(pickle.loads, payloads), strict=True))
            function, sent = pickle.loads(packed)
            arguments = [self._held[a.token] if isinstance(a, _SharedToken) else a for a in sent]
            return pickle.dumps((True, function(*arguments)), pickle.HIGHEST_PROTOCOL)
        except Exception as error:
            return _pack_error(error)


def _pack_error(error: Exception) -> bytes:
    """Pickle an error with its traceback. One that cannot be unpickled is replaced by its text."""
    note = "On the worker:\n" + "".join(traceback.format_exception(error))
    error.add_note(note)
    try:
        packed = pickle.dumps((False, error))
        pickle.loads(packed)
    except Exception:
        substitute = FleetsweepError(f"{type(error).__name__}: {error}")
        substitute.add_note(note)
        return pickle.dumps((False, substitute))
    return packed
