"""What `colony status` says of a store."""

import json
import shlex
from collections.abc import Iterator

from gpu_engine.core.formats import CREATOR
from gpu_engine.core.release import this_release
from gpu_engine.core.wording import counted, listing
from gpu_engine.models.registry import BUILT_IN
from gpu_engine.results.stores.claims import Holder
from gpu_engine.results.stores.status import Condition, Status

MOST_FILES_NAMED = 20


def status_lines(store: str, status: Status) -> Iterator[str]:
    if status.is_moving_in:
        yield f"{store} holds a finished result that had begun to take an earlier one's place."
    elif status.result:
        yield f"{store} holds {_described(status.result)}."
        yield from _state(status.result)
    else:
        yield f"{store} holds no result yet."
    if status.replacement:
        yield f"It is to be replaced by {_described(status.replacement)}."
        yield from _state(status.replacement)
    if status.kept_parts:
        yield f"It keeps {counted(status.kept_parts, 'part')} of an unfinished run."
    yield from [*map(_lock, status.holders)] or ["No process holds its lock."]
    yield _advice(store, status)


def _described(result: Condition) -> str:
    attrs = result.attrs
    release = json.loads(attrs["versions"])[CREATOR]
    return (
        f"a {attrs['kind'].replace('_', ' ')} of {attrs['model']} ({attrs['replicates']:,} "
        f"replicates, {counted(attrs['years'], 'year')}, seed {attrs['seed']}, release {release})"
    )


def _state(result: Condition) -> Iterator[str]:
    if result.points:
        yield f"Finished: {result.finished:,} of {counted(result.points, 'point')}."
    if result.damaged:
        spoilt = f", which spoils {counted(result.spoilt, 'point')}" * bool(result.spoilt)
        yield f"Lost or damaged{spoilt}: {listing(result.damaged, MOST_FILES_NAMED)}."
    else:
        yield "Nothing is damaged."


def _lock(holder: Holder) -> str:
    if holder.is_running:
        return f"It is locked by {holder}, which is running."
    heard = f"last heard from {counted(round(holder.silence), 'second')} ago"
    if holder.is_running is None:
        return f"It is locked by {holder}, {heard}."
    return f"It has a stale lock of {holder}, {heard}; the next writer will break it."


def _advice(store: str, status: Status) -> str:
    result = status.result
    if any(holder.is_running is not False for holder in status.holders):
        return f"Let that finish, or break its lock with `colony status {store} --unlock`."
    if not result or status.replacement or status.kept_parts:
        return "To go on, run the command that was stopped again."
    if result.is_whole:
        return "It is whole, and there is nothing left to do."
    if result.attrs["kind"] != "scan":
        return "To mend it, run the command that made it again, with --overwrite."
    advice = "To go on, run the same command again"
    if result.points:
        own_model = "" if result.attrs["model"] in BUILT_IN else " --model FILE.py"
        advice += f", or `colony replay {shlex.quote(store)} --out {shlex.quote(store)}{own_model}`"
    began = json.loads(result.attrs["versions"])
    if began.get("build") != this_release()["build"]:
        advice += (
            f". Another build of release {began[CREATOR]} began it, so this one can go on only if "
            "it repeats the finished points; if it does not, install that build"
        )
    return f"{advice}."
