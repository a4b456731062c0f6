"""The ``balloc`` command: finds the subcommands, and turns errors into messages and exit codes."""

from __future__ import annotations

import argparse
import io
import os
import pkgutil
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module

from balloc import __version__
from balloc._base.errors import BallocError, BallocWarning, InputError
from balloc._cli import commands
from balloc._cli.common import BAD_INPUT, BROKEN_PIPE, INTERRUPTED, UNSOLVED, tell


def main(argv: Sequence[str] | None = None) -> int:
    args = _parser().parse_args(argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # an id may not fit the code page
    with warnings.catch_warnings():
        warnings.simplefilter("always", BallocWarning)
        warnings.showwarning = lambda message, *_, **__: tell(f"warning: {message}")
        try:
            code: int = args.run(args)
            sys.stdout.flush()
            return code
        except BrokenPipeError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return BROKEN_PIPE
        except KeyboardInterrupt:
            tell("interrupted")
            return INTERRUPTED
        except MemoryError:
            tell("error: out of memory")
            return UNSOLVED
        except ModuleNotFoundError as error:  # a server may have installed NumPy alone
            package = str(error.name).partition(".")[0]
            tell(f"error: this command needs the package {package}, which is not installed")
            return BAD_INPUT
        except OSError as error:
            place = f"{error.filename}: " if error.filename else ""
            tell(f"error: {place}{error.strerror or error}")
            return BAD_INPUT
        except BallocError as error:
            tell(f"error: {error}")
            return BAD_INPUT if isinstance(error, InputError) else UNSOLVED


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="balloc",
        description="Allocate supply to demand on bipartite graphs, with a proof.",
        epilog="Exit codes: 0 solved, 1 infeasible or stopped early, 2 bad input.",
    )
    parser.add_argument("--version", action="version", version=f"balloc {__version__}")
    subparsers = parser.add_subparsers(metavar="COMMAND", required=True)
    for found in pkgutil.iter_modules(commands.__path__):
        module = import_module(f"{commands.__name__}.{found.name}")
        text = module.__doc__ or ""
        subparser = subparsers.add_parser(
            found.name, help=text.partition("\n")[0], description=text, allow_abbrev=False
        )
        module.configure(subparser)
        subparser.set_defaults(run=module.run)
    return parser
