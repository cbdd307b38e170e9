"""Products as a reader knows them: by name, or else by their code and their attributes."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence

from dfchoice.core.labels import Label, printable
from dfchoice.models.attributes import AttributeModel
from dfchoice.models.base import ChoiceModel
from dfchoice.models.blend import Blend
from dfchoice.models.demand import DemandModel, base_of
from dfchoice.models.structure import parts_of

_MOST_TRAITS = 3
_LONGEST_TRAIT = 24  # characters
# A label with a digit, and without a space or a word that could say what the product is.
_CODE = re.compile(r"(?=.*\d)(?:item|prod(?:uct)?|article)?(?!.*[^\W\d_]{4})\S+", re.IGNORECASE)
_ANSWERS = ("yes", "no", "y", "n", "x", "true", "false", "none", "(blank)")
_TELLING = re.compile("brand|maker|vendor|manufacturer|flavou?r|variety|size|pack|volume|weight")


def display_names(
    products: Sequence[Label],
    names: Mapping[Label, str],
    attributes: Mapping[str, Mapping[Label, str]] | None = None,
) -> dict[Label, str]:
    """Each product's name, or else its label. The label is added where two would look alike.

    A label that is a mere code gets a few of the product's ``attributes``, as in "P07 [Acme, 1 l]".
    """
    shown = {label: names.get(label, str(label)) for label in products}
    uses = Counter(shown.values())
    shown = {
        label: name if uses[name] == 1 else f"{name} ({label})" for label, name in shown.items()
    }
    columns = sorted((attributes or {}).items(), key=lambda x: not _TELLING.search(x[0].lower()))
    for label in products:
        if label not in names and _CODE.fullmatch(str(label)[:100]):
            traits = [trait_text(name, own[label]) for name, own in columns if label in own]
            traits = [text for text in traits if len(text) <= _LONGEST_TRAIT][:_MOST_TRAITS]
            shown[label] += f" [{', '.join(traits)}]" * bool(traits)
    return {label: printable(name) for label, name in shown.items()}


def trait_text(attribute: str, value: str) -> str:
    """A value on its own, or with its attribute if a number or a word such as yes says nothing."""
    is_bare = not any(map(str.isalpha, value)) or value.lower() in _ANSWERS
    return f"{attribute} {value}" if is_bare else value


def attribute_model_in(model: ChoiceModel) -> AttributeModel | None:
    """The model or its base if that is an attribute model, even as a blend of one part."""
    base = base_of(model)
    parts = [part for _, part in parts_of(base)] if isinstance(base, Blend) else [base]
    return parts[0] if len(parts) == 1 and isinstance(parts[0], AttributeModel) else None


def names_in(model: ChoiceModel) -> dict[Label, str]:
    """As `display_names`, from what a model knows of its products."""
    described = attribute_model_in(model)
    attributes = {
        name: {
            label: value if isinstance(value, str) else f"{value:g}"
            for label, value in zip(model.products, values, strict=True)
            if isinstance(value, str | float)
        }
        for name, values in (described.attributes if described else {}).items()
    }
    names = model.names if isinstance(model, DemandModel) else {}
    return display_names(model.products, names, attributes)
