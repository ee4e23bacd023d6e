"""Records operations. Every number in a trace has an address, and a symbolic array is a NumPy
array of addresses. So NumPy itself does all indexing, stacking and broadcasting, views included."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from gpu_engine.core import Array, InputError
from gpu_engine.core.limits import MOST_DRAW_CALLS, MOST_OPERATIONS, MOST_VALUES
from gpu_engine.models.user.tracing.lines import Line, present_line
from gpu_engine.models.user.tracing.program import (
    REDUCING,
    RUNNING,
    Draw,
    Node,
    Operand,
    Phase,
    Shape,
)

SHARING_AN_OPERAND = ("pick", "take")  # along their last axis
SIMPLIFY = "work on whole arrays in place of loops over their elements"
_present: ContextVar["Recorder"] = ContextVar("recorder")


def recorder() -> "Recorder":
    return _present.get()


def compact(addresses: Array, dimensions: int) -> Array:
    """With length 1 along each axis on which nothing changes."""
    addresses = np.reshape(addresses, (1,) * (dimensions - addresses.ndim) + addresses.shape)
    for axis in range(dimensions):
        first = addresses[(slice(None),) * axis + (slice(1),)]
        if not addresses.strides[axis] or (addresses == first).all():
            addresses = first
    return addresses


class Recorder:
    """A scenario may change a parameter at some sites only, yet the user's code treats it as one
    number. Such a value, and all that follows from it, is kept in a version for every site, until
    it meets a value that belongs to one site. That site's version is then used."""

    def __init__(self, versions: int) -> None:
        self.nodes: list[Node] = []
        self.phase, self.line = Phase.START, Line()  # the line is for work outside the user's code
        self._versions = versions  # the sites, or 0 if no parameter differs between them
        self._used = self._work = self._operations = self._calls = 0
        self._firsts: list[int] = []  # each node's first address
        # By address. Untouched pages cost no memory.
        size = 2 * MOST_VALUES  # with room for a rehearsal
        self._owner = np.zeros(size, np.int32)
        self._is_known = np.zeros(size, bool)
        self._value = np.zeros(size)
        self._site = np.zeros(size, np.int16)  # counted from 1, or 0 for none
        self._version_stride = np.zeros(size, np.int32)
        self.constant(0.0, is_literal=True)  # where NumPy pads addresses with 0, this is meant

    @contextmanager
    def recording(self) -> Iterator[None]:
        token = _present.set(self)
        try:
            yield
        finally:
            _present.reset(token)

    @contextmanager
    def rehearsing(self) -> Iterator[None]:
        """What is recorded meanwhile counts against no limit, and moves no later draw."""
        before = self._work, self._operations, self._calls
        yield
        self._work, self._operations, self._calls = before

    def constant(self, values: ArrayLike, is_literal: bool = False) -> Array:
        """A literal is written into the kernel. Other numbers are its input, so that one build
        serves different counts."""
        shape = np.shape(values)
        self.require_room(math.prod(shape))
        flat = np.array(values, float).ravel()
        addresses = self._append(
            Node("constant", shape, (), (flat, is_literal), Line(), Phase.START)
        )
        self._is_known[addresses], self._value[addresses] = True, flat.reshape(shape)
        return addresses

    def is_known(self, addresses: Array) -> bool:
        return bool(self._is_known[addresses].all())

    def values(self, addresses: Array) -> Array:
        return np.asarray(self._value[addresses])

    def owners(self, addresses: Array) -> tuple[Node, ...]:
        return tuple(self.nodes[k] for k in np.unique(self._owner[addresses]))

    def next_draw(self, shape: Shape) -> Draw:
        self._calls += 1
        if self._calls > MOST_DRAW_CALLS:
            raise InputError(f"The model calls rng over {MOST_DRAW_CALLS:,} times; {SIMPLIFY}.")
        return Draw(self._calls, math.prod(shape))

    def add(self, op: str, *given: Array, detail: Any = None, shape: Shape = ()) -> Array:
        """The addresses of the result."""
        self._operations += 1
        if self._operations > MOST_OPERATIONS:
            raise InputError(f"The model has over {MOST_OPERATIONS:,} operations; {SIMPLIFY}.")
        domain = np.broadcast_shapes(shape, *(own.shape for own in given))
        self.require_room(math.prod(domain))
        node = Node(op, domain, (), detail, present_line() or self.line, self.phase)
        if 0 in domain:
            return np.zeros(node.shape, np.int32)
        if self._versions and given:
            return self._add_by_site(node, given, self.sites_of(given, domain))
        return self._append(node, given)

    def at_sites(self, addresses: Array, sites: Array) -> Array:
        """The versions that those sites have, counting from 1."""
        node = Node("copy", addresses.shape, (), None, self.line, self.phase)
        return self._add_by_site(node, [addresses], np.broadcast_to(sites, addresses.shape))

    def _add_by_site(self, node: Node, given: Sequence[Array], sites: Array) -> Array:
        if node.op in SHARING_AN_OPERAND:
            sites = _common(sites, -1)[..., None]
        chosen = np.maximum(sites - 1, 0)
        if has_versions := any((self._version_stride[own] * (sites == 0)).any() for own in given):
            self.require_room(math.prod(node.domain) * self._versions)
            each = np.arange(self._versions).reshape(-1, *[1] * len(node.domain))
            node.domain, chosen = (self._versions, *node.domain), np.where(sites > 0, chosen, each)
        addresses = self._append(node, [own + self._version_stride[own] * chosen for own in given])
        addresses = self.as_versions(addresses) if has_versions else addresses
        if node.op in (*REDUCING, *RUNNING):
            sites = _common(sites, -1)[(..., *[None] * (node.op in RUNNING))]
        self._site[addresses] = sites
        return addresses

    def as_versions(self, addresses: Array) -> Array:
        """Makes the first axis one of versions."""
        first = np.asarray(addresses[0])
        self._version_stride[first] = first.size
        return first

    def has_versions(self, addresses: Array) -> bool:
        return bool(self._version_stride[addresses].any())

    def sites_of(self, operands: Sequence[Array], shape: Shape) -> Array:
        """The site that each element belongs to, where the operands agree on one."""
        if not (self._versions and operands):
            return np.zeros((), int)
        return _common(np.stack([np.broadcast_to(self._site[own], shape) for own in operands]), 0)

    def place(self, addresses: Array, sites: ArrayLike) -> None:
        self._site[addresses] = sites

    def require_room(self, values: int) -> None:
        self._work += values
        if self._work >= MOST_VALUES:
            raise InputError(
                f"The model works out over {MOST_VALUES:,} numbers for each replicate; use smaller "
                "arrays, or fewer sites."
            )

    def _append(self, node: Node, given: Sequence[Array] = ()) -> Array:
        node.operands = tuple(self._operand(compact(own, len(node.domain))) for own in given)
        first, self._used = self._used, self._used + node.size
        self._owner[first : self._used] = len(self.nodes)
        self._firsts.append(first)
        self.nodes.append(node)
        return np.arange(first, self._used, dtype=np.int32).reshape(node.shape)

    def _operand(self, addresses: Array) -> Operand:
        owners, which = np.unique(self._owner[addresses], return_inverse=True)
        nodes = tuple(self.nodes[k] for k in owners)
        starts = np.cumsum([0, *(node.size for node in nodes[:-1])])
        shifts = starts - [self._firsts[k] for k in owners]
        return Operand(nodes, np.asarray(addresses + shifts[which].reshape(addresses.shape)))


def _common(sites: Array, axis: int) -> Array:
    highest = sites.max(axis, keepdims=True)
    agree = ((sites == highest) | (sites == 0)).all(axis)
    return np.asarray(highest.squeeze(axis) * agree)
