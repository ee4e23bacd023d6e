"""Adds up what went wrong in the runs of a model written in Python, over all of a verb's work."""

import threading
from collections import Counter

from gpu_engine.core import Array

_adding = threading.Lock()


class Faults:
    def __init__(self) -> None:
        self.replicates, self.counts = 0, Counter[str]()

    @classmethod
    def of(cls, labels: tuple[str, ...], counts: Array, replicates: int) -> "Faults":
        """`counts` has the faults along its last axis."""
        found, totals = cls(), counts.reshape(-1, len(labels)).sum(axis=0)
        found.replicates = replicates
        found.counts.update({k: int(n) for k, n in zip(labels, totals, strict=True) if n})
        return found

    def add(self, other: "Faults") -> None:
        with _adding:
            self.replicates += other.replicates
            self.counts += other.counts

    @property
    def sentences(self) -> list[str]:
        return [
            f"The model went wrong in {count:,} of {self.replicates:,} replicates. {label}"
            for label, count in self.counts.items()
        ]
