"""What the user asked to measure."""

from dataclasses import dataclass

from .backends import Backend

WORKLOADS = ("bank", "hot", "bulk", "hash", "list", "tree")


@dataclass(frozen=True)
class Selection:
    workloads: list[str]
    backends: list[Backend]
    threads: list[int]
