"""The `wmbus` command: finds the subcommand, and turns errors into a line and an exit status."""

import gc
import importlib
import os
import sys

import click

from wmbus.errors import Error, UsageError

# Each is a module beside this one, with a `command`. Only the one that runs is imported.
COMMANDS = (
    "listen",
    "decode",
    "explain",
    "scan",
    "ports",
    "keys",
    "export",
    "wired",
    "send",
    "emulate",
)
# Consent to something irreversible is never taken from the environment.
NOT_FROM_ENVIRONMENT = ("yes", "force")


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        command: click.Command = importlib.import_module(f"wmbus.cli.{cmd_name}").command
        _read_environment(command)
        return command


def _read_environment(command: click.Command) -> None:
    """Let `WMBUS_DEVICE` stand in for `--device`, and so on, under every command."""
    for option in command.params:
        name = max(option.opts, key=len).lstrip("-").replace("-", "_")
        if isinstance(option, click.Option) and name not in NOT_FROM_ENVIRONMENT:
            option.envvar = option.envvar or f"WMBUS_{name.upper()}"
    if isinstance(command, click.Group):
        for subcommand in command.commands.values():
            _read_environment(subcommand)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="wmbus")
def wmbus() -> None:
    """Receive, decrypt and read wireless M-Bus meters.

    Try it without hardware: wmbus listen --device demo
    """


def main() -> None:
    gc.freeze()  # What has been imported stays, so no collection need look at it, nor the last.
    sys.exit(_run())


def _run() -> int:
    try:
        with wmbus.make_context("wmbus", sys.argv[1:]) as context:
            wmbus.invoke(context)
        sys.stdout.flush()
    except click.exceptions.Exit as done:
        return done.exit_code
    except click.ClickException as error:
        error.show()
        return error.exit_code
    except (click.Abort, KeyboardInterrupt):
        return _fail("interrupted", 1)
    except BrokenPipeError:
        # The reader has what it wanted. Keep Python from complaining in its own last flush.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except Error as error:
        return _fail(str(error), 2 if isinstance(error, UsageError) else 1)
    except OSError as error:
        return _fail(f"{error.filename}: {error.strerror}" if error.filename else str(error), 1)
    return 0


def _fail(text: str, status: int) -> int:
    click.echo(f"wmbus: {text}", err=True)
    return status
