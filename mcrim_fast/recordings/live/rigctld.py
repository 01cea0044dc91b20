"""Keying a voice radio through Hamlib's rigctld: a command is a line, and its answer is "RPRT" and an error code."""

import socket
import threading
import urllib.parse

from mcrim_fast.support import checks

_PORT = 4532
_TIMEOUT_S = 5.0  # rigctld retries on a slow serial line before it answers
_MAX_ANSWER_BYTES = 64
_OFF = 0
_ON_FROM_DATA_PORT = 3  # 1 would send a Kenwood's microphone. A radio with one input takes 3 for 1.


def _split(address: str) -> tuple[str, int]:
    try:
        parts = urllib.parse.urlsplit(f"//{address}")
        if parts.hostname and parts.netloc == address:
            return parts.hostname, parts.port or _PORT
    except ValueError:
        pass
    raise ValueError(f"--rigctld must be HOST or HOST:PORT; got {checks.shown(address)}")


def _ask(connection: socket.socket, command: str) -> str:
    connection.sendall(f"{command}\n".encode())
    with connection.makefile("rb", buffering=0) as answers:
        return answers.readline(_MAX_ANSWER_BYTES).strip().decode("latin-1")


class PushToTalk:
    """It begins by unkeying the radio, which shows at once whether it can be keyed."""

    def __init__(self, address: str) -> None:
        self._address = address
        self._host_and_port = _split(address)
        self._connection: socket.socket | None = None
        self._verb = "T"
        self._lock = threading.Lock()
        self._command(is_on=False)

    def switch(self, is_on: bool) -> None:
        """A command is sent again on a new connection, since rigctld may have been restarted.

        But a key-up that has timed out may still be under way, and a second one could come after the unkeying.
        """
        with self._lock:
            try:
                try:
                    self._command(is_on)
                except OSError as error:
                    if is_on and isinstance(error, TimeoutError):
                        raise
                    self._command(is_on)
            except OSError as error:
                raise OSError(f"{error}{'' if is_on else '; the transmitter may still be on'}") from None

    def _command(self, is_on: bool) -> None:
        connection, self._connection = self._connection, None  # after Ctrl-C, an old answer must not pass for a new one
        try:
            if connection is None:
                connection = socket.create_connection(self._host_and_port, _TIMEOUT_S)
                wants_vfo = _ask(connection, r"\chk_vfo") in ("1", "CHKVFO 1")  # the latter before Hamlib 4
                self._verb = "T currVFO" if wants_vfo else "T"
            command = f"{self._verb} {_ON_FROM_DATA_PORT if is_on else _OFF}"
            answer = _ask(connection, command)
            if answer != "RPRT 0":
                raise OSError(f"it answered {checks.shown(answer)} to {command}")
            self._connection = connection
        except OSError as error:
            raise type(error)(f"rigctld at {self._address}: {error.strerror or error}") from None
        finally:
            if connection and not self._connection:
                connection.close()

    def close(self) -> None:
        if self._connection:
            self._connection.close()
