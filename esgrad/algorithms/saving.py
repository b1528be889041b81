"""The files of `save` and `load`: a learner's arguments, beside its state."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

from esgrad import storage
from esgrad.algorithms.options import Options
from esgrad.errors import InputError
from esgrad.estimators import Estimator
from esgrad.machine import memory_bytes


def saved_arguments(options: Options, estimator: str | Estimator, **others: Any) -> dict[str, Any]:
    """What `load` passes back to a constructor. An estimator is kept only if it has a name."""
    named = estimator if isinstance(estimator, str) else None
    return options.values | options.rest | others | {"estimator": named}


def load_learner(
    path: str | Path,
    kind: str,
    estimator: Estimator | None,
    make: Callable[[storage.State, dict[str, Any]], Any],
) -> Any:
    """The learner that `make(state, arguments)` builds, restored to the file's state."""
    path = Path(path).expanduser()
    state = storage.load_state(path, kind, memory_bytes())
    try:
        arguments = state["arguments"]
        arguments["estimator"] = estimator or arguments["estimator"]
        if arguments["estimator"] is None:
            raise InputError(f"{path} was saved with an estimator object: pass estimator=")
        learner = make(state, arguments)
        learner.restore(state)
    except (KeyError, TypeError) as error:
        raise storage.damaged(path, kind, error) from None
    return learner
