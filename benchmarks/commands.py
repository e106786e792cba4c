"""Running a whole command as a user would, for its time and its peak memory."""

import subprocess
import sys
from dataclasses import dataclass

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


def python(*arguments: object) -> Finished:
    command = [sys.executable, "-c", _MEASURE, sys.executable, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, check=False)
    if done.returncode:
        raise RuntimeError(f"{arguments} failed:\n{done.stdout[-2000:]!r}\n{done.stderr.decode()}")
    seconds, peak, cpu = done.stderr.split()[-3:]
    return Finished(done.stdout, float(seconds), int(peak), float(cpu))


def peerwatt(*arguments: object) -> Finished:
    return python("-m", "peerwatt", *arguments)
