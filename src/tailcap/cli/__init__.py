"""The command line: parse, call, print. Numerical libraries are imported inside the commands."""

import atexit
import errno
import gc
import io
import logging
import sys
from collections.abc import Sequence
from typing import Annotated

import typer

from tailcap.cli import accuracy, backtest, calibrate, changes, init, optimise, run, serve, what_if
from tailcap.core.errors import InputError
from tailcap.numerics.jit import LOG

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
_COMMANDS = (
    serve.serve,
    init.init,
    run.run,
    run.check,
    run.report,
    run.demo,
    what_if.what_if,
    changes.compare,
    changes.sensitivity,
    backtest.backtest,
    optimise.optimise,
    accuracy.accuracy,
    run.schema,
)
for command in _COMMANDS:
    app.command()(command)
app.add_typer(calibrate.app, name="calibrate")


def _print_version(wanted: bool) -> None:
    if wanted:
        import tailcap

        print(f"tailcap {tailcap.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Show the version.")] = False,
) -> None:
    """Economic capital for banks: how much the risks need, who causes it, and how far to trust the answer."""


def _own_process() -> None:
    """Settings for a process that is the command's alone."""
    # Importing and compiling make millions of objects that stay. Searching them for garbage takes a fifth of the time.
    gc.set_threshold(500_000)
    atexit.register(gc.freeze)
    LOG.setLevel(logging.INFO)
    LOG.addHandler(_ToTerminal())


class _ToTerminal(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        print(record.getMessage(), file=sys.stderr)  # looked up each time, as a progress bar puts its own in place


def main(arguments: Sequence[str] | None = None) -> None:
    """Bad input ends with a message and exit status 2."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    if arguments is None:
        _own_process()
    try:
        try:
            app(arguments, prog_name="tailcap")
        finally:
            sys.stdout.flush()
    except InputError as error:
        from tailcap.report.formats import printable

        for problem in error.problems:
            print(f"Error: {printable(str(problem))}", file=sys.stderr)
        sys.exit(2)
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EPIPE):
            raise
        sys.stdout = io.StringIO()  # or Python would try again on its way out
        sys.exit(f"Error: the output cannot be written: {error.strerror}.")
    except MemoryError:
        sys.exit("Error: there is not enough memory for this run.")
