"""The command line: arguments in, text or JSON out.

Commands import the rest of the package only when they run, so that `--help` is instant.
"""

from __future__ import annotations

import os
import sys
import threading
import warnings
from collections.abc import Callable, Sequence
from typing import Any, NoReturn

import click

from robustsp._version import __version__
from robustsp.cli import experiments, observing, solving, tools
from robustsp.errors import InputError, NoAnswer, SolverError

FAILED = 1
BAD_INPUT = 2
INTERRUPTED = 130
_OUTPUT_FLAGS = "out", "save", "plot", "map_file", "log"


_GROUPS = {
    "Solve": {
        "budgeted": "The cheapest path within limits when arcs deviate.",
        "regret": "The path of least maximum regret.",
        "moment": "The path of least squared mean plus variance.",
        "scenarios": "The path of least risk when arcs go wrong together.",
        "route": "The cheapest route with prizes and windows.",
        "solve": "The problem in a file.",
    },
    "Analyse": {
        "fit": "Turn observations into columns of a network.",
        "compare": "Find which model does best on unseen occasions.",
        "risk": "Weigh cost against risk as gamma grows.",
    },
    "Study": {
        "generate": "Write a generated problem.",
        "export": "Write a problem's MILP as LP or MPS.",
        "methods": "List the methods and their options.",
        "run": "Run an experiment.",
        "report": "Write an experiment's tables and plots.",
    },
}


class _Grouped(click.Group):
    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        listed = {name for commands in _GROUPS.values() for name in commands}
        rest = {n: c.get_short_help_str(60) for n, c in self.commands.items() if n not in listed}
        for title, commands in (_GROUPS | {"Solve": _GROUPS["Solve"] | rest}).items():
            with formatter.section(title):
                formatter.write_dl([(f"{name:9}", text) for name, text in commands.items()])


# Pyomo runs a command of this name on an .nl file if it knows no such solver.
_FOR_PYOMO = (
    'Pyomo does not know SolverFactory("robustsp") yet. Import robustsp after pyomo.environ, or '
    "add a path to your model, before you ask for the solver."
)


@click.group(
    cls=_Grouped, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100}
)
@click.version_option(__version__, prog_name="robustsp")
def robustsp() -> None:
    """Find paths that stay good when arc data are uncertain.

    Exit status: 0 a path, 1 a failure, 2 bad input, 3 infeasible, 4 no answer within the limits.
    """


def _sparing_its_inputs(command: Callable[..., Any]) -> Callable[..., Any]:
    def guarded(**flags: Any) -> Any:
        from robustsp.files import sparing_inputs

        outputs = [flags[name] for name in _OUTPUT_FLAGS if flags.get(name) is not None]
        if len(set(map(os.path.realpath, outputs))) < len(outputs):
            raise InputError("two outputs are the same file, so one would overwrite the other.")
        # A native option may name a file for the solver to write, as log_file does.
        native = [str(each) for each in flags.get("solver_options", {}).values()]
        with sparing_inputs(outputs + native):
            return command(**flags)

    return guarded


for command in (*solving.COMMANDS, *observing.COMMANDS, *tools.COMMANDS, *experiments.COMMANDS):
    assert command.callback is not None
    command.callback = _sparing_its_inputs(command.callback)
    robustsp.add_command(command)


def run(arguments: Sequence[str] | None = None) -> int:
    """Do a command and return its exit status. Every expected fault is one line."""
    try:
        if "-AMPL" in (sys.argv if arguments is None else arguments):
            raise InputError(_FOR_PYOMO)
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            return robustsp.main(arguments, prog_name="robustsp", standalone_mode=False) or 0
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        return BAD_INPUT
    except (InputError, click.ClickException) as error:
        text = error.format_message() if isinstance(error, click.ClickException) else str(error)
        click.echo(f"error: {' '.join(text.split())}", err=True)
        return solving.EXIT_STATUS["unknown"] if isinstance(error, NoAnswer) else BAD_INPUT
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
