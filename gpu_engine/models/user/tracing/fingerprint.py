"""A hash of what a program works out, whatever its lines, its Python or its order of work."""

import numpy as np

from gpu_engine.core import Array
from gpu_engine.core.release import digest
from gpu_engine.models.user.tracing.program import OUTPUTS, Demand, Node, Program


def fingerprint(program: Program) -> str:
    hashes: dict[Node, str] = {}
    marks: dict[Node, Array] = {}  # a number for each element; a constant's is its value
    states = [node for node in program.nodes if node.op == "state"]
    for node in program.nodes:
        if node.op == "constant":
            marks[node] = node.detail[0].view(np.int64)
            continue
        read = [np.concatenate([marks[x] for x in y.nodes])[y.places] for y in node.operands]
        operands = [part for values in read for part in (values.shape, values.tobytes())]
        hashes[node] = digest(node.op, node.domain, _detail(node, states), *operands)
        marks[node] = int(hashes[node][:15], 16) + np.arange(node.size, dtype=np.int64)
    return digest(*(hashes[node] for node in program.nodes if node.op in OUTPUTS))


def _detail(node: Node, states: list[Node]) -> object:
    if node.op in ("state", "store"):
        return states.index(node if node.op == "state" else node.detail[0])
    if node.op == "changed":
        return node.detail[0].name, node.detail[0].low, node.detail[0].high
    return node.detail._replace(failure="") if isinstance(node.detail, Demand) else node.detail
