"""What `help()` and `inspect.signature` show of a model's parameters. Both are made from the declared fields."""

import inspect
import re
import textwrap
from dataclasses import dataclass
from inspect import Parameter, Signature

import numpy as np
from pydantic import BaseModel
from pydantic.fields import FieldInfo

LONGEST_SHOWN_DEFAULT = 60
_SECTIONS_AFTER_ARGS = re.compile(r"^(Attributes|Raises|Example):$", re.MULTILINE)


@dataclass(frozen=True)
class _Described:
    """Stands in a signature for a default that is too long to show."""

    text: str

    def __repr__(self) -> str:
        return f"<{self.text}>"


def signature_of(model_class: type[BaseModel]) -> Signature:
    """Whatever its own `__init__` takes by name, and then the other fields as keywords."""
    parameters = {}
    for own in list(inspect.signature(model_class.__init__).parameters.values())[1:]:
        if own.kind not in (Parameter.VAR_KEYWORD, Parameter.VAR_POSITIONAL):
            parameters[own.name] = own.replace(annotation=Parameter.empty)
    for name, field in model_class.model_fields.items():
        if name not in parameters:
            parameters[name] = Parameter(name, Parameter.KEYWORD_ONLY, default=_shown_default(field))
    return Signature(list(parameters.values()))


def with_arguments(docstring: str, model_class: type[BaseModel]) -> str:
    """The docstring with a section "Args", unless it has one."""
    text = inspect.cleandoc(docstring)
    if "\nArgs:\n" in text or not model_class.model_fields:
        return text
    entries = [_entry(name, field) for name, field in model_class.model_fields.items()]
    section = "Args:\n" + "\n".join(entries)

    later_section = _SECTIONS_AFTER_ARGS.search(text)
    if later_section is None:
        return f"{text}\n\n{section}"
    return f"{text[: later_section.start()]}{section}\n\n{text[later_section.start() :]}"


def _entry(name: str, field: FieldInfo) -> str:
    sentences = [field.description] if field.description else []
    if field.is_required():
        sentences.append("It must be given")
    elif "by default" not in (field.description or ""):
        sentences.append(f"Default: {_shown_default(field)!r}")
    return textwrap.fill(f"{name}: {'. '.join(sentences)}.", 112, initial_indent=" " * 4, subsequent_indent=" " * 8)


def _shown_default(field: FieldInfo) -> object:
    if field.is_required():
        return Parameter.empty
    if field.default_factory is not None:
        return _Described("follows from the other parameters")
    default = field.default
    if isinstance(default, np.ndarray):
        if len(repr(default.tolist())) > LONGEST_SHOWN_DEFAULT:
            return _Described(f"an array of shape {default.shape}")
        return default.tolist()
    if len(repr(default)) > LONGEST_SHOWN_DEFAULT:
        return _Described("as maint-envs template shows")
    return default
