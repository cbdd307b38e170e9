"""A model inside another model's file, as a whole file of its own."""

from collections.abc import Collection

from dfchoice.core.errors import InputError, ModelFileError
from dfchoice.core.labels import Label
from dfchoice.models.base import ChoiceModel
from dfchoice.storage.file import decode, parse


def nested_model(
    content: object, name: str, products: tuple[Label, ...], barred: Collection[str]
) -> ChoiceModel:
    """The model in these bytes. ``name`` is for messages, and ``barred`` lists kinds."""
    if not isinstance(content, bytes):
        raise InputError(f"{name} must be the bytes of a model file")
    try:
        document = parse(content)
        # This is checked before decoding, so that a file cannot nest itself without end.
        if document["kind"] in barred:
            raise ModelFileError(f"it is another {document['kind']} model")
        model = decode(document)
    except ModelFileError as error:
        raise ModelFileError(f"in the {name} model: {error}") from error
    if tuple(model.products) != products:
        raise InputError(f"the {name} model has other products")
    return model
