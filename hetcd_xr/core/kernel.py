"""The decorators that compile the package's hot loops with Numba, and cache them on disk."""

import os
import sys
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])


class _Notice(event.Listener):
    """Says once why nothing seems to happen. Whatever hides progress bars hides it too."""

    said = False

    def on_start(self, started: event.Event) -> None:
        ours = started.data["dispatcher"].py_func.__module__.startswith(__name__.split(".")[0])
        if ours and not self.said and not os.environ.get("TQDM_DISABLE"):
            self.said = True
            print("Compiling for this machine. Later runs will not wait for it.", file=sys.stderr)

    def on_end(self, ended: event.Event) -> None:
        pass


event.register("numba:compile", _Notice())


def kernel(function: Function, **options: Any) -> Function:
    """Compile `function` to release the GIL, and cache it where a folder is writable.

    There is no fast-math: it rounds the body and the tail of a vector loop differently, which
    would make a pixel's value depend on where its tile begins.
    """
    options |= {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:
        return cast(Function, numba.njit(**options)(function))


def fused_kernel(function: Function) -> Function:
    """As `kernel`, with fused multiply-adds. They reorder no sum, so tiles still agree."""
    return kernel(function, fastmath={"contract"})
