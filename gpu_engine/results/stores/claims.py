"""One writer at a time, on file systems and object stores that have no locks.

A writer puts a claim in the store and then looks for others, so of two that come at once at least
one sees the other. It renews the claim every few seconds, which shows other machines that it lives.
"""

import json
import os
import random
import socket
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace

import psutil

from gpu_engine.core import InputError, notice
from gpu_engine.results.stores.places import OWNER, Folder, Place

CLAIM, BEAT = ".staging-", "beat"
BEAT_SECONDS, STALE_SECONDS = 5.0, 60.0
TRIES = 3
_held_here: set[str] = set()


@dataclass(frozen=True)
class Holder:
    claim: str
    host: str
    pid: int
    started: float
    beat: float

    def __str__(self) -> str:
        return f"process {self.pid} on {self.host}"

    @property
    def silence(self) -> float:
        return max(0.0, time.time() - self.beat)

    @property
    def is_running(self) -> bool | None:
        """None if it is on another machine, and was heard from lately."""
        if self.host != socket.gethostname():
            return False if self.silence > STALE_SECONDS else None
        if self.pid == os.getpid():
            return self.claim in _held_here
        try:
            process = psutil.Process(self.pid)
            is_same = abs(process.create_time() - self.started) < 2  # numbers are used again
            return is_same and process.status() != psutil.STATUS_ZOMBIE
        except psutil.Error as error:
            return not isinstance(error, psutil.NoSuchProcess)


def _claims(place: Place) -> list[str]:
    return [name for name in place.entries() if name.startswith(CLAIM)]


def _holder(place: Place, claim: str) -> Holder | None:
    try:
        owner = json.loads(place.get(f"{claim}/{OWNER}") or b"")
        beat = float(place.get(f"{claim}/{BEAT}") or owner["since"])
        return Holder(claim, owner["host"], owner["pid"], owner["started"], beat)
    except (ValueError, KeyError):
        return None


def holders(place: Place) -> list[Holder]:
    return [holder for claim in _claims(place) if (holder := _holder(place, claim))]


def break_claims(place: Place, *claims: str) -> None:
    """A holder that still runs stops at its next write."""
    for claim in claims:
        place.remove(f"{claim}/{OWNER}", claim)


def _is_alive(place: Place, holder: Holder) -> bool:
    """One on another machine is watched until it renews its claim, or has long failed to."""
    if holder.is_running is None:
        notice(
            f"{place} is locked by {holder}. Waiting up to {STALE_SECONDS:.0f} seconds to see if "
            f"that still runs; `colony status {place} --unlock` breaks the lock now."
        )
    deadline = time.monotonic() + STALE_SECONDS  # in case the other machine's clock is ahead
    while holder.is_running is None and time.monotonic() < deadline:
        time.sleep(BEAT_SECONDS / 10)
        if (now := _holder(place, holder.claim)) != holder:
            return now is not None
    return bool(holder.is_running)


def _rival(place: Place, own: str) -> Holder | None:
    """Clears away the claims of processes that have died."""
    for holder in holders(place):
        if holder.claim != own:
            if _is_alive(place, holder):
                return holder
            if holder.host != socket.gethostname():
                notice(f"Breaking the stale lock on {place} of {holder}.")
            break_claims(place, holder.claim)
    return None


def _stake(place: Place, claim: str) -> None:
    owner = {"host": socket.gethostname(), "pid": os.getpid(), "since": time.time()}
    owner["started"] = psutil.Process().create_time()
    for _ in range(TRIES):
        if rival := _rival(place, claim):
            break
        place.put({f"{claim}/{OWNER}": json.dumps(owner).encode()})
        if not (rival := _rival(place, claim)):
            # Only now, since one with no owner yet may be a newcomer's, which has not seen ours.
            break_claims(place, *(other for other in _claims(place) if other != claim))
            return
        break_claims(place, claim)
        time.sleep(random.SystemRandom().uniform(0, 0.3))
    raise InputError(
        f"Another process is writing {place} ({rival}); let it finish, choose another name, or "
        f"break its lock with `colony status {place} --unlock`."
    )


def _keep_beating(held: Place, ended: threading.Event) -> None:
    while not ended.wait(BEAT_SECONDS):
        with suppress(OSError, InputError):  # the writer will meet these itself
            held.put({f"{held.claim}/{BEAT}": str(time.time()).encode()})


@contextmanager
def claimed(place: Place) -> Iterator[Place]:
    """The same place, for this writer alone."""
    held, ended = replace(place, claim=f"{CLAIM}{uuid.uuid4().hex}"), threading.Event()
    is_new_folder = isinstance(place, Folder) and not place.root.exists()
    beating = threading.Thread(target=_keep_beating, args=(held, ended), daemon=True)
    _held_here.add(held.claim)
    try:
        _stake(place, held.claim)
        beating.start()
        yield held
    finally:
        ended.set()
        _held_here.discard(held.claim)
        if beating.is_alive():
            beating.join()
        with suppress(OSError):
            break_claims(place, held.claim)
        if is_new_folder and isinstance(place, Folder):
            with suppress(OSError):
                place.root.rmdir()  # if nothing was written
