"""What the commands that run the gateway share: their options, and the run itself."""

import asyncio
import contextlib
import gc
import logging
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import click
from msgspec import Struct
from msgspec.structs import replace

from wmbus.cli.console import Interrupts, StandardOutput, logging_to_stderr
from wmbus.cli.key_options import Command, given_keys, key_options
from wmbus.cli.printing import format_option
from wmbus.cli.values import Duration
from wmbus.gateway.assembly import open_gateway
from wmbus.gateway.config import Config
from wmbus.gateway.keyring import LiveKeys
from wmbus.keys.watch import KeyWatcher
from wmbus.wired.settings import WiredSettings

log = logging.getLogger(__name__)

Options = dict[str, Any]
Settings = TypeVar("Settings", bound=Struct)
Decorator = Callable[[Command], Command]

models_option = click.option(
    "--models", metavar="FOLDER", help="A folder with model profiles of your own."
)
duration_option = click.option(
    "--duration", type=Duration(), metavar="TIME", help="Stop after this long, such as 30s or 10m."
)
_OPTIONS: tuple[Decorator[Any], ...] = (
    key_options,
    models_option,
    format_option,
    click.option(
        "--count", type=click.IntRange(min=1), metavar="N", help="Stop after N telegrams."
    ),
    duration_option,
    click.option("--db", metavar="FILE", help="Keep telegrams and readings in this SQLite file."),
    click.option("--mqtt", metavar="URL", help="Publish to mqtt://[USER@]HOST[:PORT] or mqtts://…"),
    click.option("--mqtt-password-file", metavar="FILE", help="The broker's password is in here."),
    click.option("--mqtt-ca-file", metavar="FILE", help="Trust this certificate authority."),
    click.option("--mqtt-name", metavar="NAME", help="This gateway's name on the broker."),
    click.option("--mqtt-all", is_flag=True, help="Publish every meter heard, not only yours."),
    click.option("--no-discovery", is_flag=True, help="Do not announce meters to Home Assistant."),
    click.option("--forward", is_flag=True, help="Send raw frames to decoders on the broker."),
    click.option("--web", metavar="[HOST:]PORT", help="Serve a web page; by default on 127.0.0.1."),
    click.option("--web-password-file", metavar="FILE", help="The page's password is in here."),
    click.option(
        "--web-allow-host",
        multiple=True,
        metavar="NAME",
        help="A further host name under which the page is reached. May be repeated.",
    ),
)


def service_options(command: Command) -> Command:
    """Add the options for keys, outputs and the end of the run, which `serve` takes."""
    for option in reversed(_OPTIONS):
        command = option(command)
    return command


def serve(
    options: Options, config: Config | None = None, *, wired: Sequence[WiredSettings] = ()
) -> None:
    """Run the gateway until it ends or is told to. Options take precedence over `config`."""
    config = _with_options(config or Config(), options)
    config = replace(config, wired=[*config.wired, *wired])
    run = _Run(config, options)
    with contextlib.suppress(KeyboardInterrupt), logging_to_stderr():
        run.to_the_end()


def live_keys(path: str | None, key: Sequence[str]) -> LiveKeys:
    return LiveKeys(given_keys(key), KeyWatcher(path))


class _Run:
    """Printing outlasts the event loop, so that a stalled reader cannot delay the store's end."""

    def __init__(self, config: Config, options: Options) -> None:
        self._config = config
        self._options = options
        self._interrupts = Interrupts()
        self._printing: StandardOutput | None = None

    def to_the_end(self) -> None:
        self._interrupts.raise_from_now()
        keys = live_keys(self._config.keys, self._options["key"])
        try:
            summary = asyncio.run(self._receive(keys))
        finally:
            self._interrupts.raise_from_now()
            if self._printing:
                self._printing.finish(hurry=self._interrupts.happened)
        log.info("%s", summary)

    async def _receive(self, keys: LiveKeys) -> str:
        config, options = self._config, self._options
        async with open_gateway(config, keys) as gateway:
            self._interrupts.call_from_now(gateway.stop)
            self._printing = StandardOutput(config.format, options["count"], gateway.stop)
            await gateway.add_output(self._printing)
            gc.freeze()  # Modules and keys stay, so collections need not go through them.
            await gateway.run(options["duration"])
        return gateway.reporter.last_words()


def _with_options(config: Config, options: Options) -> Config:
    mqtt = _overridden(
        config.mqtt,
        url=options["mqtt"],
        password_file=options["mqtt_password_file"],
        ca_file=options["mqtt_ca_file"],
        name=options["mqtt_name"],
        all_meters=options["mqtt_all"] or None,
        discovery=False if options["no_discovery"] else None,
        forward=options["forward"] or None,
    )
    web = _overridden(
        config.web,
        listen=options["web"],
        password_file=options["web_password_file"],
        allowed_hosts=list(options["web_allow_host"]) or None,
    )
    return _overridden(
        config,
        keys=options["keys"],
        models=options["models"],
        format=options["output_format"],
        store=_overridden(config.store, path=options["db"]),
        mqtt=mqtt,
        web=web,
    )


def _overridden(settings: Settings, **values: object) -> Settings:
    return replace(settings, **{key: value for key, value in values.items() if value is not None})
