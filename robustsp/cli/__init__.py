"""The command line: arguments in, text or JSON out.

Commands import the rest of the package only when they run, so that `--help` is instant.
"""

from __future__ import annotations

import os
import sys
import threading
import warnings
from collections.abc import Sequence
from typing import Any, NoReturn

import click

from robustsp._version import __version__
from robustsp.cli import experiments, observing, solving, tools
from robustsp.errors import InputError, SolverError

BAD_INPUT, FAILED, INTERRUPTED = 2, 1, 130


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(__version__, prog_name="robustsp")
def robustsp() -> None:
    """Find paths that stay good when arc data are uncertain.

    Exit status: 0 a path, 1 a failure, 2 bad input, 3 infeasible, 4 no answer within the limits.
    """


for command in (*solving.COMMANDS, *observing.COMMANDS, *tools.COMMANDS, *experiments.COMMANDS):
    robustsp.add_command(command)


def run(arguments: Sequence[str] | None = None) -> int:
    """Do a command and return its exit status. Every expected fault is one line."""
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            return robustsp.main(arguments, prog_name="robustsp", standalone_mode=False) or 0
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        return BAD_INPUT
    except (InputError, click.ClickException) as error:
        text = error.format_message() if isinstance(error, click.ClickException) else str(error)
        click.echo(f"error: {' '.join(text.split())}", err=True)
        return BAD_INPUT
    except SolverError as error:
        click.echo(f"error: {error}", err=True)
        return FAILED
    except MemoryError:
        click.echo("error: there is not enough memory for this input.", err=True)
        return FAILED
    except (click.Abort, KeyboardInterrupt):
        click.echo("interrupted", err=True)
        return INTERRUPTED


def main() -> NoReturn:
    if hasattr(sys.stdout, "reconfigure"):  # A label must not fail on a narrow code page.
        sys.stdout.reconfigure(errors="backslashreplace")
    status = run()
    if any(not thread.daemon for thread in threading.enumerate()[1:]):
        # A solver that ignored the request to stop would keep the answered command alive.
        sys.stdout.flush()
        os._exit(status)
    sys.exit(status)


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    click.echo(f"warning: {message}", err=True)
