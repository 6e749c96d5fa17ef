"""The `examples` of a text or binary model file: frames from the manual, with what they must read as."""

import math
from collections.abc import Iterator, Mapping

from bridge.config.model_file.framed.fields import as_value
from bridge.config.model_file.framed.notation import parse_bytes
from bridge.config.problems import NotationError, Report
from bridge.config.validation.fields import TEXT
from bridge.config.validation.section import mapping
from bridge.config.yaml.tree import Node
from bridge.protocols.base import BadFrameError
from bridge.protocols.framed.description import FramedModel
from bridge.protocols.framed.field import ADDRESS, Held
from bridge.protocols.framed.template import Found, Verdict
from bridge.wording import shown
from bridge.words import DoesNotFitError, Value

_FORM = 'Write each as - {frame: "S S 100.00 g", weight: 100}'
_FIX = "Correct the template, the point or the example. A manual's own example can be wrong"


def check_examples(node: Node | None, model: FramedModel, report: Report) -> Iterator[Held]:
    """Reports each example that the model reads otherwise. Gives what the instrument's own frames say."""
    if node and not isinstance(node.value, list):
        report.error(node.line, "examples must be a list", _FORM)
        return
    for item in node.value if node and isinstance(node.value, list) else ():
        keys = mapping(item, report, "an example", _FORM)
        try:
            found = (
                _check({name: TEXT.read(each) for name, each in keys.items()}, model, report)
                if keys is not None
                else None
            )
        except NotationError as mistake:
            report.error(item.line, f"example: {mistake.cause}", mistake.fix)
            continue
        if found and found.template.verdict is Verdict.VALUES:
            yield model.held(found)


def _check(said: Mapping[str, str], model: FramedModel, report: Report) -> Found:
    if not said.get("frame"):
        raise NotationError("it has no frame", _FORM)
    wanted = {name: text for name, text in said.items() if name != "frame"}
    for name in wanted.keys() - model.fields.keys():
        raise NotationError(f"there is no point {shown(name)}", report.suggest(name, model.fields))
    data = parse_bytes(said["frame"], model.is_text)
    try:
        readings = model.readings(data)
    except BadFrameError as error:
        raise NotationError(f"{shown(said['frame'])} does not fit: {error}", _FIX) from None
    # Replies to different requests may look alike. Then the example's points tell which one is meant.
    found = max(readings, key=lambda each: len(wanted.keys() & model.held(each).keys()))
    held = model.held(found)
    values = {**held, **model.served(held), ADDRESS: found.raws.get(ADDRESS)}
    for name, text in wanted.items():
        if name not in values:
            raise NotationError(f"this frame gives no {name}", _FIX)
        if not _agrees(model, name, values[name], text):
            got = "none" if values[name] is None else repr(values[name])
            cause, template = f"{name} reads as {got}, and not as {shown(text)}", found.template
            if template.verdict not in (Verdict.VALUES, Verdict.REQUEST):
                cause += f", since it fits {shown(template.text)} under {template.verdict.name.lower()}"
            raise NotationError(cause, _FIX)
    if found.template.verdict is Verdict.REQUEST:
        _check_spelling(found, data, model)
    return found


def _agrees(model: FramedModel, name: str, value: Value | None, text: str) -> bool:
    if value is None or text.lower() in ("none", ""):
        return value in (None, "") and text.lower() in ("none", "")
    if name in model.points and isinstance(value, int) and model.points[name].choices.get(value) == text:
        return True
    wanted = as_value(model.fields[name], text)
    if isinstance(value, str) or isinstance(wanted, str):
        return value == wanted
    # A manual rounds what it prints, so the example's own last digit is the tolerance.
    decimals = len(text.partition(".")[2]) if text.replace(".", "").lstrip("+-").isdigit() else 0
    return math.isclose(value, wanted, rel_tol=1e-6, abs_tol=0.5 * 10**-decimals if decimals else 0)


def _check_spelling(found: Found, data: bytes, model: FramedModel) -> None:
    """An instrument may be stricter about a request than the template is."""
    try:
        sent = found.template.render(found.raws, int(found.raws.get(ADDRESS) or 0))
    except DoesNotFitError as error:
        raise NotationError(f"the bridge could not send it: {error}", _FIX) from None
    if sent.removesuffix(model.send_end) != data.removesuffix(model.send_end):
        fix = "Set length, decimals and plus as the manual has them"
        raise NotationError(f"the bridge would send this as {model.show(sent)}", fix)
