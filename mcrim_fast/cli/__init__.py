"""The `mcrim` command: parses, calls the library, prints. Commands import the library late, to keep --help quick."""

import contextlib
import gc
import os
import signal
import sys
import threading
from collections.abc import Sequence

import typer

from mcrim_fast import __version__
from mcrim_fast.cli import ber, channel, compile, info, loopback, output, rx, stopping, tnc, tx

app = typer.Typer(add_completion=False, rich_markup_mode=None, context_settings={"help_option_names": ["-h", "--help"]})
for command in (loopback.loopback, info.info, ber.ber, tx.tx, channel.channel, rx.rx, compile.compile, tnc.tnc):
    app.command()(command)


@app.callback(invoke_without_command=True)
def _overview(
    context: typer.Context, version: bool = typer.Option(False, "--version", help="Print the version.")
) -> None:
    """A modem, link simulator and packet radio for MCR-IM chirp modulation."""
    if version or context.invoked_subcommand is None:
        output.result(__version__ if version else context.get_help())
        raise typer.Exit


def _cause(error: Exception) -> str:
    if isinstance(error, OSError) and error.filename is not None:
        return f"{os.fsdecode(error.filename)}: {error.strerror}"
    if isinstance(error, MemoryError):
        return "not enough memory"
    if hasattr(error, "format_message"):  # Typer's errors name their option only there
        return str(error.format_message())
    return str(error)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command and return its exit status."""
    command = typer.main.get_command(app)
    output.open_closed_streams()
    try:
        with (
            stopping.listening(),
            output.messages(),
            command.make_context("mcrim", list(sys.argv[1:] if arguments is None else arguments)) as context,
        ):
            command.invoke(context)
    except typer.Exit as stop:
        return stop.exit_code
    except KeyboardInterrupt:
        return output.INTERRUPTED
    except BrokenPipeError:
        return 0
    except (typer.TyperException, ValueError, TypeError, OSError, MemoryError) as error:
        output.say(f"error: {_cause(error)}")
        return 2
    except Exception:
        if stopping.asked():  # a library has wrapped the KeyboardInterrupt
            return output.INTERRUPTED
        raise
    finally:
        with contextlib.suppress(OSError):  # what failed to be written has been reported
            output.result(end="")
    return 0


def run() -> None:
    """The process's entry. It does not wait for a compiler, a kernel or a dead scheduler on another thread."""
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        signal.signal(signal.SIGINT, lambda *_: os._exit(output.INTERRUPTED))
    status = main()
    if stopping.asked() or threading.active_count() > 1:
        os._exit(status)
    gc.freeze()  # or Python would search all of Numba for garbage as it ends, which takes tenths of a second
    sys.exit(status)
