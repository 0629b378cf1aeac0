"""A signal's pilots as the receiver's parts take them."""

from pydantic import TypeAdapter

from app.phy.signals.mapping import map_signal
from app.phy.signals.registry import AnySignal


def mapped(signal, blocks):
    return map_signal(TypeAdapter(AnySignal).validate_python(signal), (1, 14, 12 * blocks))
