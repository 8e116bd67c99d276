"""Telegrams as text for standard output: a table for people, JSON or CSV for programs."""

import io
import sys
from collections.abc import Callable, Iterable

import click

from wmbus.telegram import Telegram

FORMATS = ("table", "json", "csv")
Render = Callable[[Telegram], str]

format_option = click.option(
    "--format",
    "output_format",
    type=click.Choice(FORMATS, case_sensitive=False),
    help="How to print.  [default: table on a terminal, else json]",
)


class Printer:
    """Prints each telegram at once, so that whoever reads a pipe need not wait."""

    def __init__(self, output_format: str | None = None) -> None:
        self._render = make_renderer(output_format)
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(encoding=output_encoding(output_format), errors="replace")

    def print(self, telegram: Telegram) -> None:
        self.print_all([telegram])

    def print_all(self, telegrams: Iterable[Telegram]) -> None:
        sys.stdout.write("".join(map(self._render, telegrams)))
        sys.stdout.flush()

    def close(self) -> None:
        sys.stdout.flush()


def make_printer(output_format: str | None = None) -> Printer:
    return Printer(output_format)


def make_renderer(output_format: str | None = None, *, brief: bool = False) -> Render:
    """A function from a telegram to whole lines. A `brief` table cuts a long history short."""
    match chosen_format(output_format):
        case "table":
            from wmbus.cli.table import Table

            return Table(brief=brief).render
        case "csv":
            from wmbus.cli.rows import Rows

            return Rows().render
        case _:
            return lambda telegram: telegram.to_json() + "\n"


def output_encoding(output_format: str | None) -> str:
    """People get their terminal's encoding; programs get UTF-8 whatever the locale."""
    return sys.stdout.encoding if chosen_format(output_format) == "table" else "utf-8"


def chosen_format(output_format: str | None) -> str:
    return output_format or ("table" if sys.stdout.isatty() else "json")
