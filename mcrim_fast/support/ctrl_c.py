"""Starting threads and waiting for them in ways that Ctrl-C can end."""

import threading
from collections.abc import Callable
from typing import Any, TypeVar

Result = TypeVar("Result")
POLL_S = 0.05  # the longest that Ctrl-C goes unnoticed; on Windows it does not end a wait


def starting_thread(start: Callable[..., Result], *arguments: Any) -> Result:
    """Make a call that may start a thread. Ctrl-C can break the lock on which that waits, and must still come out."""
    try:
        return start(*arguments)
    except RuntimeError as error:
        if isinstance(error.__context__, KeyboardInterrupt):
            raise error.__context__ from None
        raise


def on_new_thread(
    call: Callable[[], Result], name: str, daemon: bool, meanwhile: Callable[[], None] = lambda: None
) -> Result:
    """Return the call's result, or raise its error. If Ctrl-C or `meanwhile` ends the wait, the call goes on."""
    results: list[Result] = []
    errors: list[BaseException] = []
    under_way = threading.Lock()
    under_way.acquire()

    def work() -> None:
        try:
            results.append(call())
        except BaseException as error:
            errors.append(error)
        under_way.release()

    thread = threading.Thread(target=work, name=name, daemon=daemon)
    starting_thread(thread.start)
    while not under_way.acquire(timeout=POLL_S):
        meanwhile()
    if errors:
        raise errors[0]
    return results[0]
