"""From a configuration to a gateway with its decoder, sources and outputs.

A new output needs its settings in `config.py`, and one `add_output` here. What is heavy to import
is imported only by those who use it.
"""

import contextlib
import importlib.util
from collections.abc import AsyncIterator
from typing import TYPE_CHECKING

from dongles import Receiver, make_receiver, parse_modes
from dongles.devices import parse_kind
from wmbus.decoder import Decoder
from wmbus.errors import UsageError
from wmbus.gateway.config import Config, Device
from wmbus.gateway.keyring import LiveKeys
from wmbus.gateway.mqtt.settings import is_broker
from wmbus.gateway.selection import Selection
from wmbus.gateway.service import Gateway
from wmbus.gateway.sources import PolledSource, ReceiverSource, our_errors
from wmbus.memory import Memory
from wmbus.meters.models import load_models

if TYPE_CHECKING:
    from wmbus.gateway.mqtt.output import MqttOutput
    from wmbus.gateway.store.output import Store
    from wmbus.gateway.web.output import WebOutput

DEMO = "demo"


@contextlib.asynccontextmanager
async def open_gateway(config: Config, keys: LiveKeys) -> AsyncIterator[Gateway]:
    """A gateway that is ready to `run`. Wrong settings are refused before anything is opened."""
    selection = Selection(config.meters)
    models = load_models(config.models) if config.models else None
    store = _make_store(config)
    mqtt = _make_mqtt(config, store)
    sources = _make_receivers(config, keys, store)
    async with Gateway(keys, selection) as gateway:
        web = _make_web(config, gateway, selection, store, mqtt)
        if store:
            await gateway.add_output(store)
        memory = store.memory if store else Memory(journal=False)
        decoder = Decoder(keys.ring, models=models, memory=memory)
        keys.on_change.append(lambda ring: setattr(decoder, "keys", ring))
        if store:
            store.attach(decoder, models, gateway.is_ours)
            keys.on_change.append(lambda _: store.keys_changed())
        if mqtt:
            await gateway.add_output(mqtt)
        gateway.sources += [_connect(receiver, decoder, mqtt) for receiver in sources]
        gateway.sources += _make_pollers(config, decoder)
        if web:
            web.attach(memory, models)
            await gateway.add_output(web)
        yield gateway


def _make_store(config: Config) -> "Store | None":
    if not config.store.path:
        return None
    from wmbus.gateway.store.output import Store

    return Store(config.store)


def _make_mqtt(config: Config, store: "Store | None") -> "MqttOutput | None":
    if not config.mqtt.url:
        if config.mqtt.forward:
            raise UsageError("--forward needs a broker; add --mqtt mqtt://HOST")
        return None
    from wmbus.gateway.mqtt.output import MqttOutput

    names = [each.device for each in config.devices] + [bus.device for bus in config.wired]
    return MqttOutput(config.mqtt, store, devices=names)


def _make_web(
    config: Config,
    gateway: Gateway,
    selection: Selection,
    store: "Store | None",
    mqtt: "MqttOutput | None",
) -> "WebOutput | None":
    if config.web.listen is None:
        return None
    if not importlib.util.find_spec("aiohttp"):
        raise UsageError("the web page needs the extra `web`; install it: pip install 'wmbus[web]'")
    from wmbus.gateway.web.output import WebOutput

    demo = any(device.device == DEMO for device in config.devices)
    return WebOutput(config.web, gateway, selection, store, mqtt, demo=demo)


def _make_receivers(config: Config, keys: LiveKeys, store: "Store | None") -> list[Receiver]:
    with our_errors():
        receivers = [_make_receiver(device, config, store) for device in config.devices]
    given = [device.device for device in config.devices]
    for device, receiver in zip(given, receivers, strict=True):
        if given.count(device) > 1:
            raise UsageError(f"{receiver.name} is given twice; join its modes, as in --mode T1,C1")
    if DEMO in given:
        from wmbus.gateway.demo import demo_keys

        keys.add_fallback(demo_keys())
    return receivers


def _make_receiver(device: Device, config: Config, store: "Store | None") -> Receiver:
    name = device.device
    modes = None if device.mode is None else parse_modes(device.mode)
    if not name.strip():
        raise UsageError("the device's name is empty; `wmbus ports` lists what is plugged in")
    if is_broker(name):
        from wmbus.gateway.mqtt.receiver import MqttReceiver

        return MqttReceiver(name, config.mqtt, store)
    if device.is_wired:
        from wmbus.wired.receiver import CustomerPort

        return CustomerPort(name)
    if name == DEMO:
        from wmbus.gateway.demo.receiver import DemoReceiver

        return DemoReceiver(parse_kind(device.dongle), modes)
    return make_receiver(name, device.dongle, modes)


def _connect(receiver: Receiver, decoder: Decoder, mqtt: "MqttOutput | None") -> ReceiverSource:
    source = ReceiverSource(receiver, decoder)
    if is_broker(receiver.name):
        from wmbus.gateway.mqtt.receiver import MqttReceiver

        assert isinstance(receiver, MqttReceiver)
        source.when_handled = receiver.handled
        source.may_come_later = True
    elif mqtt:
        source.before_decoding = mqtt.forward
    return source


def _make_pollers(config: Config, decoder: Decoder) -> list[PolledSource]:
    if not config.wired:
        return []
    from wmbus.wired.poller import Poller

    return [PolledSource(Poller(settings, decoder)) for settings in config.wired]
