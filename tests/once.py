"""What is dear to build is built once in a run, however many workers want it."""

import fcntl
import os
import shutil


def built_once(tmp_path_factory, name, build):
    """This worker's own copy of the folder that `build(folder)` filled."""
    base = tmp_path_factory.getbasetemp()
    shared = (base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / f"once-{name}"
    with shared.with_suffix(".lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not shared.exists():
            build(draft := tmp_path_factory.mktemp(name))
            draft.rename(shared)
    return shutil.copytree(shared, tmp_path_factory.mktemp(name), dirs_exist_ok=True)
