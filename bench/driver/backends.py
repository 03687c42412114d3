"""The back ends that the six workloads run on."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import Enum, auto
from pathlib import Path

MUTEX = "mutex"
LIBITM_METHODS = ("ml_wt", "gl_wt")
PRELOAD_LIBRARY = "libjungle_preload.so"


class Kind(Enum):
    JUNGLE = auto()
    OTHER_STM = auto()
    # Runs uninstrumented code under a lock, at least sometimes, so it is no rival among STMs.
    LOCK = auto()


@dataclass(frozen=True)
class Backend:
    name: str
    kind: Kind
    program: str
    environment: Mapping[str, str] = field(default_factory=dict)
    runtime: str | None = None
    by_default: bool = True


def available(build: Path, plugins: Sequence[str]) -> list[Backend]:
    """Every back end that can run, in the order of the columns."""
    backends = [Backend("jungle", Kind.JUNGLE, "jungle")]
    preload = build / "lib" / PRELOAD_LIBRARY
    if preload.exists():
        environment = {"LD_PRELOAD": str(preload)}
        backends.append(Backend("preload", Kind.JUNGLE, "gnu-tm", environment, PRELOAD_LIBRARY))
    for method in LIBITM_METHODS:
        environment = {"ITM_DEFAULT_METHOD": method}
        backends.append(Backend(method, Kind.OTHER_STM, "gnu-tm", environment, f"libitm {method}"))
    backends += [Backend(name, Kind.OTHER_STM, f"plugin-{name}") for name in plugins]
    backends.append(Backend("libitm-default", Kind.LOCK, "gnu-tm", by_default=False))
    backends.append(Backend(MUTEX, Kind.LOCK, "mutex"))
    return backends
