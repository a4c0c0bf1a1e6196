"""The results folder: one writer at a time, and old results whole until the new ones are."""

import errno
import hashlib
import json
import re
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from itertools import takewhile
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from rarecredit.errors import InputError, Key
from rarecredit.files import Content, file_hash, write_atomically

_OWN_FILE = re.compile(r"(?:tables/|figures/)?[\w-]+\.(?:csv|parquet|png|html|xlsx|md|tex)")
_ALWAYS_REPLACED = re.compile(
    r"(?:estimates|(?:group_)?contributions|irb|factors|tables/[\w-]+)\.csv"
)
_AS_PARQUET = re.compile(r"(?:contributions|irb)\.parquet")
_STAGING = ".rarecredit-staging"


class HalfReplacedError(OSError):
    """A file could not be replaced, and those before it could not be put back."""


def _another_folder(code: str, trouble: str) -> InputError:
    return InputError.of(code, f"{trouble}. Choose another folder with ", Key("out"), ".")


def check_writable(folder: Path) -> None:
    """Create the folder, or refuse before any time is spent."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        reason = (
            "a file is in the way"
            if error.errno in (errno.EEXIST, errno.ENOTDIR)
            else error.strerror
        )
        raise _another_folder(
            "unwritable_folder", f"{folder}: cannot write results there ({reason})"
        ) from None


def check_spares_inputs(
    folder: Path, inputs: frozenset[Path], parquet: bool, also: Iterable[str] = ()
) -> None:
    """Refuse a folder in which a result could take the place of an input file.

    `also` names results beside the usual ones. Those of the last run would be deleted.
    """
    at_stake = {*also, *_written_before(folder)}
    for path in inputs:
        file = path.resolve()
        home = folder.resolve()
        # Windows and macOS take Estimates.csv for estimates.csv.
        inside = file.relative_to(home).as_posix().lower() if file.is_relative_to(home) else ""
        is_usual = _ALWAYS_REPLACED.fullmatch(inside) or (parquet and _AS_PARQUET.fullmatch(inside))
        if is_usual or inside in at_stake:
            raise _another_folder(
                "file_in_the_way", f"{path}: is an input, and results could overwrite it"
            )


@contextmanager
def locked(folder: Path, say: Callable[[str], None]) -> Iterator[None]:
    """Wait until no other run uses the folder. The system frees the lock of a killed run."""
    if not _has_locks(folder):
        say(f"{folder} cannot be locked. Start no other run there until this one has ended.")
        yield
        return
    lock = FileLock(folder / ".rarecredit.lock")
    try:
        lock.acquire(timeout=0)
    except Timeout:
        say(f"Waiting for another run that is using {folder}.")
        lock.acquire()
    try:
        yield
    finally:
        lock.release()


def _has_locks(folder: Path) -> bool:
    """Some clusters' file systems lack `flock`.

    filelock would then lock by a file's existence, and the file of a killed run stays for ever.
    """
    if sys.platform == "win32":
        return True
    import fcntl

    with tempfile.TemporaryFile(dir=folder) as probe:
        try:
            fcntl.flock(probe, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError:
            return False
    return True


class Begun:
    """A long file, which a thread writes while the other results are made. `publish` awaits it."""

    def __init__(self, folder: Path, content: Iterable[bytes]) -> None:
        self._path = folder / _STAGING / "begun"
        self._is_wanted = True
        self._thread = ThreadPoolExecutor(1, thread_name_prefix="rarecredit-file")
        pieces = takewhile(lambda _: self._is_wanted, content)
        self._hash = self._thread.submit(_write, self._path, pieces)

    def finish(self, path: Path) -> str:
        """Returns the file's hash."""
        digest = self._hash.result()
        self._path.replace(path)
        return digest

    def close(self) -> None:
        """Leaves nothing behind, unless it was finished."""
        self._is_wanted = False
        self._thread.shutdown()
        with suppress(OSError):
            self._path.unlink(missing_ok=True)
            self._path.parent.rmdir()


def publish(
    folder: Path,
    contents: Mapping[str, Content | Begun],
    record: dict[str, Any],
    record_name: str = "run.json",
) -> dict[str, Any]:
    """Write the files and their record, and return that with the files' hashes added."""
    outdated = _written_before(folder, record_name).items()
    staging = folder / _STAGING
    staged = {name: staging / str(number) for number, name in enumerate([*contents, record_name])}
    try:
        # All that needs space or permission comes before the first old file is replaced.
        for name in staged:
            (folder / name).parent.mkdir(exist_ok=True)
            if (folder / name).is_dir():
                raise IsADirectoryError(errno.EISDIR, "a folder is in the way", str(folder / name))
        hashes = {name: _write(staged[name], content) for name, content in contents.items()}
        record = record | {"files": hashes}
        write_atomically(staged[record_name], json.dumps(record, indent=1) + "\n")
        _replace_all({folder / name: path for name, path in staged.items()})
    finally:
        with suppress(OSError):
            for path in staging.iterdir():
                path.unlink()
            staging.rmdir()
    for name, digest in outdated:
        with suppress(OSError):
            if name not in contents and file_hash(folder / name) == digest:
                (folder / name).unlink()
    return record


def _write(path: Path, content: Content | Begun) -> str:
    """Returns the file's hash, which is taken on the way."""
    if isinstance(content, Begun):
        return content.finish(path)
    digest = hashlib.sha256()

    def pieces() -> Iterator[bytes]:
        for piece in [content] if isinstance(content, bytes) else content:
            digest.update(piece)
            yield piece

    write_atomically(path, pieces())
    return digest.hexdigest()


def _keep(path: Path, copy: Path) -> None:
    """A second name costs nothing, but not every file system has them."""
    try:
        copy.hardlink_to(path)
    except (OSError, NotImplementedError):
        copy.unlink(missing_ok=True)
        shutil.copyfile(path, copy)


def _replace_all(staged: dict[Path, Path]) -> None:
    """All or none. Windows refuses to replace a file that another program has open."""
    copies = {target: new.with_suffix(".old") for target, new in staged.items() if target.exists()}
    try:
        for target, copy in copies.items():
            _keep(target, copy)
        for target, new in staged.items():
            new.replace(target)
    except BaseException as error:
        replaced = [each for each, new in staged.items() if not new.exists()]
        restored = [_put_back(each, copies.get(each)) for each in replaced]
        if not isinstance(error, OSError):
            raise
        kind = OSError if all(restored) else HalfReplacedError
        raise kind(error.errno, error.strerror, str(target)) from None


def _put_back(target: Path, copy: Path | None) -> bool:
    try:
        if copy:
            copy.replace(target)
        else:
            target.unlink()
    except OSError:
        return False
    return True


def is_replaceable(folder: Path, name: str) -> bool:
    """Whether the name is free, or its file is as the last run wrote it."""
    path = folder / name
    return not path.is_file() or file_hash(path) == _written_before(folder).get(name)


def _written_before(folder: Path, record_name: str = "run.json") -> dict[str, str]:
    """The last run's files. One that the user has since changed no longer matches its hash."""
    try:
        files = json.loads((folder / record_name).read_bytes())["files"]
        return {name: digest for name, digest in files.items() if _OWN_FILE.fullmatch(name)}
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        return {}
