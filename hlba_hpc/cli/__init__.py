"""The `hlba` command. `arguments` defines the subcommands, and each has a module that calls and prints."""

import gc
import importlib
import io
import os
import sys
from collections.abc import Sequence

from hlba_hpc.cli.arguments import make_parser
from hlba_hpc.errors import InputError, SamplingError


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the subcommand that the arguments name, and return its exit status."""
    options = vars(make_parser().parse_args(arguments))
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # A terminal may lack a name's letters.
    # Only one subcommand is imported, since hundreds of ranks may start at once.
    module = f"{__name__}.{options.pop('command')}"
    try:
        if module not in sys.modules:
            gc.disable()  # What is imported lives for good, so the collector need never look through it.
            importlib.import_module(module)
            gc.freeze()
            gc.enable()
        return int(sys.modules[module].main(**options) or 0)
    except (InputError, SamplingError) as error:
        print(f"hlba: {error}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    except BrokenPipeError:  # `| head` causes this, and Python would complain again on exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except KeyboardInterrupt:
        return 130
