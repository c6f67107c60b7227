"""Copying between attributes and keys on disk, so that either can be named on its own."""

from typing import Any

Plain = dict[str, Any]
Keys = dict[str, str]  # from a key on disk to the attribute, and argument, that it holds


def key_map(*same: str, **renamed: str) -> Keys:
    """List what is saved: attributes under their own names, and then others by their key."""
    return {name: name for name in same} | renamed


def write(value: Any, keys: Keys) -> Plain:
    """Return these attributes of a value, under their keys."""
    return {key: getattr(value, attribute) for key, attribute in keys.items()}


def read(plain: Plain, keys: Keys) -> Plain:
    """Return the values of these keys, as keyword arguments."""
    return {attribute: plain[key] for key, attribute in keys.items()}
