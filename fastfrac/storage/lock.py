"""One run at a time in a folder.

The system's lock on the file `lock` ends with its process, but not every file system has locks. So a run also leaves a
claim: an empty file whose name says who it is. A claim from this machine holds while its process lives, and one from
another machine while it is renewed.
"""

import contextlib
import os
import shutil
import socket
import threading
import warnings
from pathlib import Path
from urllib.parse import quote

LOCK_NAME = "lock"
_LEASE = 60.0  # seconds for which a claim holds without being renewed
_CLOCK_SLACK = 2  # seconds by which two readings of a process's start may differ


class FolderLock:
    def __init__(self, folder: Path, output: Path) -> None:
        """Take the lock, or raise FileExistsError. `output` is the name by which the user knows the run."""
        import psutil

        self._folder, self._output = folder, output
        self._host = quote(socket.gethostname(), safe="")
        with contextlib.ExitStack() as stack:
            self._has_system_lock = self._take_system_lock(stack)
            owner = int(self._has_system_lock), os.getpid(), round(psutil.Process().create_time()), self._host
            self._claim = folder / "+".join(map(str, ("claim", *owner)))
            self._make_claim(stack)
            self._held = stack.pop_all()

    def verify(self) -> None:
        """A run that was suspended for longer than its lease may have lost the folder."""
        if not self._claim.exists():
            raise FileExistsError(f"another run has taken over {self._output}, or {self._folder} was removed")

    def release(self) -> None:
        self._held.close()

    def remove_folder(self) -> None:
        """The lock file marks the folder as fastfrac's, so it goes last."""
        lock = self._folder / LOCK_NAME
        for path in set(self._folder.iterdir()) - {lock}:
            with contextlib.suppress(OSError):
                shutil.rmtree(path) if path.is_dir() else path.unlink()
        try:
            lock.unlink()
        except OSError:  # Windows cannot delete an open file
            self.release()
            with contextlib.suppress(OSError):
                lock.unlink()
        self.release()
        with contextlib.suppress(OSError):  # the next run may be here already
            self._folder.rmdir()

    def _take_system_lock(self, stack: contextlib.ExitStack) -> bool:
        with warnings.catch_warnings(action="ignore"):  # of a system without locks
            import filelock

        path = self._folder / LOCK_NAME
        if not path.exists():
            path.touch()
        # A soft lock left by a killed run on another machine would block the folder for good.
        if issubclass(filelock.FileLock, filelock.SoftFileLock):
            return False
        try:
            stack.enter_context(filelock.FileLock(path, timeout=0, fallback_to_soft=False, preserve_lock_file=True))
        except filelock.Timeout:
            raise self._busy() from None
        except (OSError, NotImplementedError):
            return False
        return True

    def _make_claim(self, stack: contextlib.ExitStack) -> None:
        # Claiming comes before looking, so that of two runs at least one sees the other.
        try:
            self._claim.touch(exist_ok=False)
        except FileExistsError:
            raise self._busy() from None
        stack.callback(self._claim.unlink, missing_ok=True)
        for other in set(self._folder.glob("claim+*+*+*+*")) - {self._claim}:
            with contextlib.suppress(FileNotFoundError):
                self._refuse_if_held(other)
                other.unlink()

        released = threading.Event()
        stack.callback(released.set)

        def renew() -> None:
            while not released.wait(_LEASE / 6):
                with contextlib.suppress(OSError):
                    os.utime(self._claim)

        threading.Thread(target=renew, name="fastfrac-lock", daemon=True).start()

    def _refuse_if_held(self, claim: Path) -> None:
        _, had_system_lock, pid, started, host = claim.name.split("+")
        if self._has_system_lock and int(had_system_lock):
            return
        if host == self._host:
            if _is_running(int(pid), int(started)):
                raise self._busy()
        # Both times are the file server's, so the clocks of the machines need not agree.
        elif self._claim.stat().st_mtime - claim.stat().st_mtime < _LEASE:
            raise self._busy(f" on {host} (if it was killed, its lock ends within {_LEASE:g} s)")

    def _busy(self, where: str = "") -> FileExistsError:
        return FileExistsError(f"another run is writing {self._output}{where}; wait for it, or choose another name")


def _is_running(pid: int, started: int) -> bool:
    import psutil

    try:
        process = psutil.Process(pid)
        # The system gives the number of an ended process to a later one.
        return bool(abs(process.create_time() - started) <= _CLOCK_SLACK and process.status() != psutil.STATUS_ZOMBIE)
    except psutil.Error:
        return False
