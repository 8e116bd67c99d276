"""Types of option values that several commands share."""

import click

from wmbus.durations import parse_duration
from wmbus.errors import UsageError


class Duration(click.ParamType):  # type: ignore[type-arg]  # not generic in older clicks
    """`10m` and the like, as seconds."""

    name = "duration"

    def convert(
        self, value: str | float, param: click.Parameter | None, ctx: click.Context | None
    ) -> float:
        try:
            return parse_duration(value)
        except UsageError as error:
            self.fail(str(error), param, ctx)
