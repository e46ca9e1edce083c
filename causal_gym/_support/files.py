"""Writing files so that a crash leaves either the old content or the new."""

import errno
import os
import secrets
import shutil
import time
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from causal_gym.errors import CausalGymError

_PATIENCE_SECONDS = 120


def write_atomically(path: Path, content: bytes | Iterable[bytes]) -> None:
    """Replace `path` in one step, once `content` is on disk."""
    path = path.resolve()  # Write through a link, not over it.
    temporary = path.with_name(f".{path.name}.{secrets.token_hex(4)}.tmp")
    try:
        with temporary.open("xb") as file:
            if path.exists():
                shutil.copymode(path, temporary)
            file.writelines([content] if isinstance(content, bytes) else content)
            file.flush()
            os.fsync(file.fileno())
        os.replace(temporary, path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        temporary.unlink(missing_ok=True)


@contextmanager
def taking_turns(path: Path) -> Iterator[None]:
    """Keep other processes and threads that do the same from `path`. A process that dies frees it."""
    import filelock

    path = path.resolve()
    lock = path.with_name(f".{path.name}.lock")
    with ExitStack() as held:
        try:
            if not _lock_and_tidy(lock, held):
                held.enter_context(filelock.FileLock(lock, _PATIENCE_SECONDS))
        except TimeoutError:
            raise CausalGymError(
                f"Another process has held {path} for {_PATIENCE_SECONDS} s. Nothing was saved."
            ) from None
        except OSError as error:
            raise OSError(error.errno, error.strerror, str(path)) from None
        yield


def _lock_and_tidy(lock: Path, held: ExitStack) -> bool:
    """Lock a file, and remove it afterwards, which `filelock` does not. Windows and some drives cannot.

    NFS passes a lock to its other hosts only if it is on a file that is open for writing.
    """
    try:
        import fcntl
    except ImportError:
        return False
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while time.monotonic() < deadline:
        with ExitStack() as attempt:
            attempt.callback(os.close, descriptor := os.open(lock, os.O_RDWR | os.O_CREAT, 0o666))
            with suppress(OSError):
                os.fchmod(descriptor, 0o666)  # so that other users of a shared folder can wait for it
            try:
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
                # The last holder may have removed the file between the opening and the lock.
                if os.path.samestat(os.fstat(descriptor), lock.stat()):
                    attempt.callback(_remove, lock)
                    held.push(attempt.pop_all())
                    return True
            except OSError as error:
                if error.errno not in (errno.EAGAIN, errno.EACCES, errno.ENOENT, errno.ESTALE):
                    return False
        time.sleep(0.005)
    raise TimeoutError


def _remove(lock: Path) -> None:
    with suppress(OSError):  # In a folder such as /tmp, only its maker may.
        lock.unlink()
