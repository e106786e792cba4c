"""Running a whole command as a user would, for its time and its peak memory."""

import subprocess
import sys
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from benchmarks.ledgers import scratch

RELEASE = "3c989b6"

# A child's peak counts the memory of the process that forked it, so a small one does the forking.
_MEASURE = """
import resource, subprocess, sys, time
started = time.perf_counter()
status = subprocess.run(sys.argv[1:]).returncode
unit = 1 if sys.platform == "darwin" else 1024
used = resource.getrusage(resource.RUSAGE_CHILDREN)
peak, cpu = unit * used.ru_maxrss, used.ru_utime + used.ru_stime
print("\\n", time.perf_counter() - started, peak, cpu, file=sys.stderr)
sys.exit(status)
"""


@dataclass(frozen=True)
class Finished:
    output: bytes
    seconds: float
    peak_bytes: int
    cpu_seconds: float


def python(*arguments: object, source: Path | None = None) -> Finished:
    command = [sys.executable, "-c", _MEASURE, sys.executable, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, check=False, cwd=source)
    if done.returncode:
        raise RuntimeError(f"{arguments} failed:\n{done.stdout[-2000:]!r}\n{done.stderr.decode()}")
    seconds, peak, cpu = done.stderr.split()[-3:]
    return Finished(done.stdout, float(seconds), int(peak), float(cpu))


def peerwatt(*arguments: object, source: Path | None = None) -> Finished:
    return python("-m", "peerwatt", *arguments, source=source)


@cache
def release() -> Path:
    """The source of the release that speeds are compared with, from this clone's history."""
    source = scratch() / RELEASE
    subprocess.run(["git", "clone", "--quiet", Path(__file__).parents[1], source], check=True)
    subprocess.run(["git", "-C", source, "checkout", "--quiet", RELEASE], check=True)
    python("-m", "compileall", "-q", source)
    return source
