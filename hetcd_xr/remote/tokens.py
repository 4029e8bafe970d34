"""Signatures that a service hands out, and that expire. They live in this process's memory only."""

import json
import os
import threading
import time
from datetime import datetime

from cachetools import TLRUCache, cached

from ..errors import StorageError
from .faults import reading
from .web import fetch

# A signature is renewed this many seconds early, so that it outlasts the read that took it.
_EARLY = 300
_tokens: TLRUCache[str, tuple[str, float]] = TLRUCache(
    64, lambda _, token, now: max(token[1] - _EARLY, (now + token[1]) / 2), time.time
)
_lock = threading.Lock()


def signature(service: str) -> str:
    """Return a query that is valid now."""
    return _ask(service)[0]


def forget(service: str) -> None:
    with _lock:
        _tokens.pop(service, None)


@cached(_tokens, key=str, lock=_lock)
def _ask(service: str) -> tuple[str, float]:
    key = os.environ.get("PC_SDK_SUBSCRIPTION_KEY")
    with reading(service):
        text = fetch("GET", service, headers={"Ocp-Apim-Subscription-Key": key} if key else {})
    try:
        answer = json.loads(text)
        return str(answer["token"]), datetime.fromisoformat(answer["msft:expiry"]).timestamp()
    except (ValueError, KeyError, TypeError):
        raise StorageError(f"{service} gave no token. Try again later.") from None
