"""The duty cycle. A file keeps each device's last transmission, so that a restart owes the same silence."""

import hashlib
import json
import math
import time
import warnings

import platformdirs

from mcrim_fast.support import checks, files


class DutyCycle:
    """Each transmission is followed by the silence that brings it down to the allowed share of the time."""

    def __init__(self, share: float, device_name: str) -> None:
        self._share = share
        self.free_at_s = -math.inf  # by the monotonic clock
        digest = hashlib.sha256(device_name.encode(errors="backslashreplace")).hexdigest()
        self._path = platformdirs.user_state_path("mcrim_fast", appauthor=False) / f"duty-cycle-{digest[:16]}.json"
        if share < 1:
            self._check_folder()
            self._recall()

    def _check_folder(self) -> None:
        try:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            files.check_writable(self._path)
        except OSError as error:
            need = f"--duty-cycle keeps its count in {self._path.parent}, which cannot be written"
            raise OSError(f"{need} ({error.strerror}); set XDG_STATE_HOME to another folder") from None

    def _recall(self) -> None:
        try:
            last = json.loads(self._path.read_bytes())
            keyed_s = checks.number("keyed_s", last["keyed_s"], 0)
            ends_in_s = checks.number("ends_utc", last["ends_utc"]) - time.time()
        except FileNotFoundError:
            return
        except (ValueError, TypeError, KeyError):
            warnings.warn(f"{self._path} is damaged, so the duty cycle starts anew", stacklevel=1)
            return
        self._owe(keyed_s, min(ends_in_s, keyed_s))  # it is later only if the clock has been set back

    def _owe(self, keyed_s: float, ends_in_s: float) -> None:
        self.free_at_s = time.monotonic() + ends_in_s + keyed_s * (1 / self._share - 1)

    def note_transmission(self, keyed_s: float, ends_in_s: float = 0) -> None:
        """Count a transmission that has ended; or, in case the process dies in it, one that is still to end."""
        self._owe(keyed_s, ends_in_s)
        if self._share == 1:
            return
        # Not through `files.replacing`, whose wait for the disk would starve a keyed transmitter.
        draft = self._path.with_suffix(".draft")
        try:
            draft.write_text(json.dumps({"keyed_s": keyed_s, "ends_utc": time.time() + ends_in_s}))
            draft.replace(self._path)
        except OSError as error:
            warnings.warn(f"a restart will forget the duty cycle: {self._path}: {error.strerror}", stacklevel=1)
