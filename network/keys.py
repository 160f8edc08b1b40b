"""CURVE key pairs, and the files that hold them."""

import os
import re
from dataclasses import dataclass, field
from pathlib import Path

import zmq

from nlosloc.formats.fields import read_toml
from nlosloc.models.errors import InputError

_Z85_KEY = re.compile(r"[0-9a-zA-Z.\-:+=^!/*?&<>()\[\]{}@%$#]{40}")


@dataclass(frozen=True)
class KeyPair:
    public: str
    secret: str = field(repr=False)


def is_key(text: str) -> bool:
    return bool(_Z85_KEY.fullmatch(text))


def write_new_key(path: Path) -> KeyPair:
    """Only its owner can read the file, and it never replaces another."""
    keys = KeyPair(*(key.decode() for key in zmq.curve_keypair()))
    descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
    with os.fdopen(descriptor, "w", encoding="ascii") as stream:
        stream.write(
            "# Keep this file on its own node. Its neighbours need only the public key.\n"
            f'version = 1\npublic_key = "{keys.public}"\nsecret_key = "{keys.secret}"\n'
        )
    return keys


def read_key(path: Path) -> KeyPair:
    try:
        secret = read_toml(path, ["public_key", "secret_key"]).values.get("secret_key")
        if not (isinstance(secret, str) and is_key(secret)):
            raise ValueError
        return KeyPair(zmq.curve_public(secret.encode()).decode(), secret)
    except (ValueError, zmq.ZMQError):  # The reason is left out, since it might quote the secret.
        problem = "is not a key file of version 1" if path.exists() else "does not exist. Check key_file"
        raise InputError(f"{path} {problem}. Make one with `nlosloc keys`.") from None
