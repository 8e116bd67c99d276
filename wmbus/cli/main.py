"""The `wmbus` command: finds the subcommand, and turns errors into a line and an exit status."""

import gc
import importlib
import os
import sys

import click

from wmbus.errors import Error, UsageError
from wmbus.keys.spelling import without_keys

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
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        return error.exit_code
    except click.ClickException as error:
        return _fail(_in_one_line(error), error.exit_code)
    except (click.Abort, KeyboardInterrupt):
        return _fail("interrupted", 1)
    except BrokenPipeError:
        # The reader has what it wanted. Keep Python from complaining in its own last flush.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except Error as error:
        return _fail(str(error), 2 if isinstance(error, UsageError) else 1)
    except OSError as error:
        return _fail(f"{error.filename}: {error.strerror}" if error.filename else str(error), 1)
    except Exception as error:
        return _fail(_our_fault(error), 1)
    return 0


def _in_one_line(error: click.ClickException) -> str:
    """click quotes the arguments that it does not understand, and one of them may be a key."""
    text = without_keys(" ".join(error.format_message().split()))
    context = getattr(error, "ctx", None)
    return f"{text} (see `{context.command_path} --help`)" if context else text


def _our_fault(error: Exception) -> str:
    """Where it happened, but not its text, which could hold anything."""
    import traceback

    *_, (frame, line) = traceback.walk_tb(error.__traceback__)
    place = f"{frame.f_globals.get('__name__')}, line {line}"
    return f"internal error ({type(error).__name__} in {place}); please report it"


def _fail(text: str, status: int) -> int:
    click.echo(f"wmbus: {text}", err=True)
    return status
