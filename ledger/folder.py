"""A ledger folder: `ledger.json` says what it is, beside the chain and the published inputs."""

import fcntl
import json
import os
import secrets
import shutil
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from eth_utils import is_checksum_address

from clearing.choices import Choice
from ledger.chains.chain import FIRST_EMBEDDED_CHAIN_ID, Chain
from ledger.chains.embedded import EmbeddedChain
from ledger.disk import remove, write_file
from ledger.errors import LedgerDamaged, LedgerError
from ledger.formats.documents import DocumentFolder
from ledger.market.market import Market
from ledger.market.versions import open_market

FORMAT = 1
_MANIFEST, _CHAIN, _INPUTS = "ledger.json", "chain.sqlite", "inputs"
_DRAFT, _MOVED, _SERVED = ".draft", ".moved", ".served"
_LOOPBACK = {"//0.0.0.0:": "//127.0.0.1:", "//[::]:": "//[::1]:"}


@dataclass(frozen=True)
class Manifest:
    chain_id: int
    market: str | None
    """The contract's address; None while the ledger is being created."""
    embedded: bool
    """False where the chain is on a node."""
    simulated: bool
    """Its clock is set by hand, and its keys guard nothing."""


@dataclass(frozen=True)
class Ledger:
    path: Path
    manifest: Manifest
    market: Market

    @property
    def documents(self) -> DocumentFolder:
        return documents_in(self.path)


@contextmanager
def own_chain(path: Path) -> Iterator[EmbeddedChain | None]:
    """For reading. None where the folder has no ledger, or its market is on a node."""
    manifest = read_manifest(path)
    if manifest and manifest.embedded:
        with closing(_embedded(path, manifest, False)) as chain:
            yield chain
    else:
        yield None


def documents_in(path: Path) -> DocumentFolder:
    return DocumentFolder(path / _INPUTS)


@contextmanager
def versioned_fields(file: Path, newest: int) -> Iterator[dict[str, Any]]:
    """A JSON file of the folder. A field that the caller misses or cannot use is damage."""
    try:
        fields = json.loads(file.read_bytes())
        if (version := fields.pop("format")) > newest:
            raise LedgerError(f"{file} has format {version}; upgrade Peerwatt to open it")
        yield fields
    except (ValueError, TypeError, KeyError, AttributeError, RecursionError) as error:
        raise LedgerDamaged(f"the ledger is damaged: {file} cannot be read") from error


def read_manifest(path: Path) -> Manifest | None:
    """None where the folder holds no ledger, or one whose creation was cut short."""
    file = path / _MANIFEST
    if not file.exists():
        if (path / _CHAIN).exists():
            raise LedgerDamaged(f"the ledger is damaged: {file} is missing")
        return None
    with versioned_fields(file, FORMAT) as fields:
        manifest = Manifest(**fields)
    if manifest.market is None:
        return None
    if not (isinstance(manifest.chain_id, int) and is_checksum_address(manifest.market)):
        raise LedgerDamaged(f"the ledger is damaged: {file} names no chain and market")
    return manifest


@contextmanager
def open_ledger(path: Path, *, write: bool = False, node: Chain | None = None) -> Iterator[Ledger]:
    """Any number of readers may have a ledger open beside its one writer."""
    manifest = read_manifest(path)
    if manifest is None or manifest.market is None:
        raise LedgerError(f"{path} is not a ledger folder")
    if manifest.embedded != (node is None):
        where = "has its own chain, so takes no" if manifest.embedded else "is on a node, so needs"
        rpc = str(Choice("rpc")).removeprefix("the ")
        raise LedgerError(f"the ledger in {path} {where} {rpc}")
    if node is not None and node.chain_id != manifest.chain_id:
        raise LedgerError(
            f"wrong chain id: the ledger in {path} is on chain {manifest.chain_id}, "
            f"and the node is on chain {node.chain_id}"
        )
    with ExitStack() as stack:
        if write:
            stack.enter_context(_sole_writer(path))
        chain = node or stack.enter_context(closing(_embedded(path, manifest, write)))
        yield Ledger(path, manifest, _market_on(chain, manifest, path))


@contextmanager
def served_at(path: Path, url: str) -> Iterator[str]:
    """Tells this machine's commands where the ledger's writer listens, and yields that URL."""
    for everywhere, here in _LOOPBACK.items():
        url = url.replace(everywhere, here)
    with (path / _SERVED).open("w") as file:
        print(url, file=file, flush=True)
        fcntl.flock(file, fcntl.LOCK_SH)
        yield url


def server_of(path: Path) -> str | None:
    """The URL at which it is being served. The lock shows that the server is still there."""
    with suppress(FileNotFoundError), (path / _SERVED).open() as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            return file.read().strip()
    return None


def create_ledger(
    path: Path,
    deploy: Callable[[Chain], Market],
    *,
    simulated: bool,
    genesis_time: int,
    node: Chain | None = None,
) -> None:
    """Make a ledger in a new or empty folder, around the market that `deploy` sets up."""
    with _claimed(path, Choice("ledger")), ExitStack() as stack:
        # A chain id of its own keeps signatures from carrying over to another ledger.
        chain_id = node.chain_id if node else FIRST_EMBEDDED_CHAIN_ID + secrets.randbelow(2**40)
        manifest = Manifest(chain_id, None, embedded=node is None, simulated=simulated)
        _begin(path, manifest)
        chain = node or stack.enter_context(closing(_embedded(path, manifest, True, genesis_time)))
        _write_manifest(path, replace(manifest, market=deploy(chain).address))


def adopt_ledger(
    path: Path,
    build: Callable[[Path], Manifest],
    complete: Callable[[Ledger], Iterable[str]],
    taker: Choice | str = "restore",
) -> None:
    """Make a ledger of the chain and inputs that `build` leaves in the folder that it is given.

    `complete` may add files there, and names them. All is moved into `path`, and the manifest
    last, so whoever claims the folder after a kill finds no ledger, and clears the rest away.
    """
    is_new, draft = not path.exists(), path / _DRAFT
    with _claimed(path, taker):
        draft.mkdir()
        try:
            manifest = build(draft)
            with closing(_embedded(draft, manifest, False)) as chain:
                ledger = Ledger(draft, manifest, _market_on(chain, manifest, "the export"))
                names = [it for it in (_CHAIN, _INPUTS, *complete(ledger)) if (draft / it).exists()]
            with (draft / _CHAIN).open("rb") as file:
                os.fsync(file.fileno())
            write_file(draft / _MOVED, "\n".join(names).encode())
            _begin(path, replace(manifest, market=None))
            for name in names:
                remove(path / name)
                (draft / name).replace(path / name)
            _write_manifest(path, manifest)
        finally:
            _clear_draft(path)
            if is_new and not any(path.iterdir()):
                path.rmdir()


def _clear_draft(path: Path) -> None:
    """With whatever was moved out of it, unless that became a ledger."""
    moved = path / _DRAFT / _MOVED
    if moved.exists() and read_manifest(path) is None:
        names = moved.read_text().split()
        for entry in [it for it in path.iterdir() if it.name in names]:
            remove(entry)
        remove(path / _MANIFEST)
    shutil.rmtree(moved.parent, ignore_errors=True)


@contextmanager
def _claimed(path: Path, taker: Choice | str) -> Iterator[None]:
    if not path.is_file():
        path.mkdir(parents=True, exist_ok=True)
    with _sole_writer(path):
        require_vacant(path, taker)
        _clear_draft(path)
        yield


def require_vacant(path: Path, taker: Choice | str) -> None:
    """A folder that is new, is empty, or holds a ledger whose making was cut short."""
    if path.is_file():
        raise LedgerError(f"{path} is a file; {taker} takes a folder")
    if read_manifest(path) is not None:
        raise LedgerError(f"{path} holds a ledger already")
    if not (path / _MANIFEST).exists() and any(not _hidden(entry) for entry in path.glob("*")):
        raise LedgerError(f"{path} is not empty; a ledger needs a folder of its own")


def _begin(path: Path, unfinished: Manifest) -> None:
    _write_manifest(path, unfinished)
    for leftover in path.glob(f"{_CHAIN}*"):
        leftover.unlink()


def _market_on(chain: Chain, manifest: Manifest, source: object) -> Market:
    if manifest.market is None or not chain.code(manifest.market):
        raise LedgerDamaged(f"the chain has no market at {manifest.market}, as {source} says")
    return open_market(chain, manifest.market)


def _embedded(
    path: Path, manifest: Manifest, write: bool, genesis_time: int | None = None
) -> EmbeddedChain:
    return EmbeddedChain(
        path / _CHAIN,
        manifest.chain_id,
        simulated=manifest.simulated,
        write=write,
        genesis_time=genesis_time,
    )


def _hidden(entry: Path) -> bool:
    return entry.name.startswith(".")


def _write_manifest(path: Path, manifest: Manifest) -> None:
    text = json.dumps({"format": FORMAT} | asdict(manifest), indent=2)
    write_file(path / _MANIFEST, f"{text}\n".encode())


@contextmanager
def _sole_writer(path: Path) -> Iterator[None]:
    """The system drops the lock when its process dies, so a crash leaves none behind."""
    folder = os.open(path, os.O_RDONLY)
    try:
        try:
            fcntl.flock(folder, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise LedgerError(
                "another process is writing to the ledger in %(folder)s; stop it, or go through "
                "its server",
                folder=path,
            ) from None
        yield
    finally:
        os.close(folder)
