"""A lock on a staging folder, which keeps two runs from writing one output, wherever it lies."""

import json
import os
import socket
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

import psutil

from ...errors import HetcdError, OutputExistsError
from ...remote.faults import writing
from ...remote.location import Location

# A writer shows life this often, in seconds, and is taken for dead after so many silent beats.
BEAT = 4.0
_PATIENCE = 5
# The tokens of this process. One that is not here was left behind, as in an outage.
_held: set[str] = set()


@dataclass(frozen=True)
class Lease:
    """The right to write to a staging folder. Its file ``lease`` names the holder."""

    staging: Location
    token: str

    @property
    def held(self) -> bool:
        return (_holder(self.staging) or {}).get("token") == self.token

    def confirm(self) -> None:
        """Refuse to go on if another writer has taken over."""
        if not self.held:
            raise OutputExistsError(
                f"Another run took over {self.staging}, or it was removed. Let that one finish."
            )


def require_free(staging: Location) -> None:
    """Refuse a folder whose writer lives. Clear the lease of one that died."""
    holder = _holder(staging)
    if holder is None:
        return
    if _lives(staging, holder):
        raise OutputExistsError(
            f"Another run (process {holder.get('pid')} on {holder.get('host')}) is writing to "
            f"{staging}. Wait for it, stop it, or choose another output."
        )
    (staging / "lease").remove()


@contextmanager
def leased(staging: Location) -> Iterator[Lease]:
    """Hold the lease, and show life, until the block ends."""
    lease, ended = Lease(staging, uuid.uuid4().hex), threading.Event()
    own = {"token": lease.token, "host": socket.gethostname(), "pid": os.getpid()}
    own["born"] = psutil.Process().create_time()

    def beat() -> None:
        while not ended.wait(BEAT):
            # A file of its own, so that nobody reads a lease that is half written.
            with suppress(HetcdError), writing(staging):
                lease.confirm()
                (staging / "pulse").write(uuid.uuid4().hex.encode())

    heart = threading.Thread(target=beat, daemon=True)
    heart.start()
    _held.add(lease.token)
    try:
        with writing(staging):
            staging.make_folder()
            # A request that was repeated may find the file that its first try made.
            while not (staging / "lease").create(json.dumps(own).encode()) and not lease.held:
                require_free(staging)
        yield lease
    finally:
        ended.set()
        heart.join()
        _held.discard(lease.token)
        with suppress(HetcdError), writing(staging):
            lease.confirm()
            for name in ("pulse", "lease"):
                (staging / name).remove()
            if staging.local:
                with suppress(OSError):
                    os.rmdir(staging.url)


def _read(file: Location) -> bytes | None:
    try:
        return file.read()
    except (FileNotFoundError, NotADirectoryError):
        return None


def _holder(staging: Location) -> dict[str, Any] | None:
    content = _read(staging / "lease")
    try:
        return None if content is None else dict(json.loads(content))
    except ValueError:
        return {}


def _lives(staging: Location, holder: dict[str, Any]) -> bool:
    if holder.get("host") == socket.gethostname():
        try:
            process = psutil.Process(holder["pid"])
            same = abs(process.create_time() - holder["born"]) < 2
            if not same or process.status() == psutil.STATUS_ZOMBIE:
                return False
        except psutil.NoSuchProcess:
            return False
        if holder["pid"] == os.getpid():
            return holder["token"] in _held
    # A process may outlive its run, and clocks of two machines may differ. So watch the pulse.
    pulse = _read(staging / "pulse")
    for _ in range(_PATIENCE):
        time.sleep(BEAT)
        if _read(staging / "pulse") != pulse:
            return _holder(staging) is not None
    return False
