"""Saving and loading models. schemas/README.md specifies the bytes."""

import hashlib
import os
from typing import Any

import msgpack

from dfchoice.core.errors import ModelFileError
from dfchoice.core.files import PathLike, write_atomically
from dfchoice.core.labels import Catalogue
from dfchoice.core.registry import CODECS
from dfchoice.models.base import ChoiceModel, as_model, kind_of
from dfchoice.storage.codecs import Codec
from dfchoice.storage.values import pack_field, plain, unpack_field

FORMAT = "dfchoice"
VERSION = 1
MAX_BYTES = 1 << 30
MAX_LENGTH = 1 << 20  # of one list or map
MAX_VALUES = 1 << 22  # in all lists and maps together

_SIGNATURE = msgpack.packb("format") + msgpack.packb(FORMAT)
_DIGEST = hashlib.sha256().digest_size
_FIELDS = {
    "format": str,
    "version": int,
    "kind": str,
    "products": list,
    "payload": dict,
    "metadata": dict,
    "checksum": bytes,
}


def dumps(model: ChoiceModel) -> bytes:
    """Turn a model into the bytes of its file.

    Parameters
    ----------
    model
        A model whose kind has a codec.

    Returns
    -------
    bytes
        Equal models with equal metadata give equal bytes.

    Raises
    ------
    ModelFileError
        If the model has no codec, or its metadata cannot be stored.
    """
    kind = kind_of(as_model(model))
    if kind is None or kind not in CODECS.names():
        raise ModelFileError(
            f"cannot save a {type(model).__name__}: give its class a `kind` and register a codec "
            "of that name, or convert it with to_forest"
        )
    codec: Codec = CODECS.get(kind)
    try:
        payload = codec.encode(model)
        document = {
            "format": FORMAT,
            "version": VERSION,
            "kind": kind,
            "products": list(Catalogue(model.products).products),
            "payload": {name: pack_field(payload[name]) for name in sorted(payload)},
            "metadata": plain(model.metadata),
            "checksum": bytes(_DIGEST),
        }
        body: bytes = msgpack.packb(document)[:-_DIGEST]
    except (ValueError, OverflowError) as error:
        raise ModelFileError(f"cannot save the model: {error}") from error
    content = body + hashlib.sha256(body).digest()
    parse(content)  # never write what the limits would refuse to read
    return content


def loads(content: bytes) -> ChoiceModel:
    """Read a model from the bytes of its file.

    Parameters
    ----------
    content
        As from ``dumps``.

    Returns
    -------
    ChoiceModel

    Raises
    ------
    ModelFileError
        If the content is truncated, altered, inconsistent, foreign or newer, or its kind is not
        installed. The message says which.
    """
    if not isinstance(content, bytes | bytearray | memoryview):
        raise ModelFileError(f"loads takes bytes, not {type(content).__name__}; load takes a path")
    return decode(parse(bytes(content)))


def decode(document: dict[str, Any]) -> ChoiceModel:
    """The model of a document that `parse` returned."""
    kind = document["kind"]
    if kind not in CODECS.names():
        raise ModelFileError(
            f"the model is of kind {kind!r}, which is not installed; install the plugin that "
            f"provides it (installed kinds: {', '.join(CODECS.names())})"
        )
    codec: Codec = CODECS.get(kind)
    try:
        payload = {name: unpack_field(name, value) for name, value in document["payload"].items()}
        model = codec.decode(Catalogue(document["products"]).products, payload)
        return model.with_metadata(plain(document["metadata"]))
    except KeyError as error:
        raise ModelFileError(f"the file is inconsistent: its payload lacks {error}") from error
    except (ValueError, TypeError) as error:
        raise ModelFileError(f"the file is inconsistent: {error}") from error


def save(model: ChoiceModel, path: PathLike) -> None:
    """Write a model to a file. After a crash or on a full disk, the old file is still whole.

    Parameters
    ----------
    model
        A model whose kind has a codec.
    path
        The file, usually ending in ``.msgpack``.

    Raises
    ------
    ModelFileError
        As ``dumps`` does, and if the file cannot be written.

    Examples
    --------
    >>> import dfchoice as dc
    >>> model = dc.MNL(["cola", "tea"], [0.5, 0.0])
    >>> dc.save(model, "model.msgpack")
    >>> dc.load("model.msgpack") == model
    True
    """
    write_atomically(path, dumps(model), ModelFileError)


def load(path: PathLike) -> ChoiceModel:
    """Read a model from a file. No code from the file is run or imported.

    Parameters
    ----------
    path
        A file that ``save`` wrote, in this release or an earlier one.

    Returns
    -------
    ChoiceModel
        Of the kind that was saved. For a type checker, narrow it with ``isinstance``.

    Raises
    ------
    ModelFileError
        If the file cannot be read, is truncated, altered, inconsistent, foreign or newer, or
        its kind is not installed. The message says which.
    """
    try:
        with open(os.fspath(path), "rb") as file:
            head = file.read(len(_SIGNATURE) + 1)
            _check_start(head, os.fstat(file.fileno()).st_size)
            return loads(head + file.read())
    except OSError as error:
        raise ModelFileError(f"cannot read {os.fspath(path)}: {error.strerror}") from error
    except ModelFileError as error:
        raise ModelFileError(f"{os.fspath(path)}: {error}") from error


def _check_start(content: bytes, size: int) -> None:
    if not content:
        raise ModelFileError("the file is empty or truncated")
    if content[0] & 0xF0 != 0x80 or not _SIGNATURE.startswith(content[1 : len(_SIGNATURE) + 1]):
        raise ModelFileError("this is not a dfchoice model file")
    if size > MAX_BYTES:
        raise ModelFileError(f"the file is larger than the limit of {MAX_BYTES:,} bytes")


def parse(content: bytes) -> dict[str, Any]:
    """The file's document, with its size, version, checksum and top-level fields checked."""
    _check_start(content, len(content))
    document = _unpack(content)
    version = document.get("version")
    if type(version) is int and version > VERSION:
        raise ModelFileError(
            f"the file has the newer format version {version}, and this release reads up to "
            f"{VERSION}; upgrade dfchoice"
        )
    if document.get("checksum") != hashlib.sha256(memoryview(content)[:-_DIGEST]).digest():
        raise ModelFileError("the file was altered: its checksum does not match")
    for name, expected in _FIELDS.items():
        if type(document.get(name)) is not expected:
            raise ModelFileError(f"the file is inconsistent: {name!r} is missing or mistyped")
    if version != VERSION or len(document) != len(_FIELDS):
        raise ModelFileError("the file is inconsistent: it has an unknown version or field")
    return document


def _unpack(content: bytes) -> dict[str, Any]:
    budget = MAX_VALUES

    def count(container: Any) -> Any:
        nonlocal budget
        budget -= len(container) + 1
        if budget < 0:
            raise ValueError(f"it holds more than the limit of {MAX_VALUES:,} values")
        return container

    try:
        # Skipping builds nothing, so a length that the file only claims costs no memory.
        scout = msgpack.Unpacker(max_buffer_size=len(content))
        scout.feed(content)
        scout.skip()
        document: dict[str, Any] = msgpack.unpackb(
            content,
            max_array_len=MAX_LENGTH,
            max_map_len=MAX_LENGTH,
            max_ext_len=0,
            list_hook=count,
            object_hook=count,
        )
    except msgpack.OutOfData:
        raise ModelFileError("the file is truncated") from None
    except msgpack.StackError:
        raise ModelFileError("the file nests values deeper than the limit") from None
    except (ValueError, TypeError, msgpack.UnpackException) as error:
        reason = str(error) or type(error).__name__
        raise ModelFileError(f"the file was altered or is beyond a limit: {reason}") from None
    return document
