"""The values of `run`'s flags. They are parsed, and never evaluated."""

import ast
import re
from pathlib import Path
from typing import Any

_EXAMPLES = {"--set": "smc.particles=1000", "--sweep": "admm.rho=3,30", "--tune": "admm.rho=3,30"}
# A row that a sweep made, such as "admm [rho=0.5]", has a point and an equals sign of its own.
_ASSIGNMENT = re.compile(r"(?:((?:[^.=\[]|\[[^\]]*\])+)\.)?([^=]+)=(.+)", re.S)
_CALL = re.compile(r"(priors\.)?(\w+)\s*\(.*", re.S)
_WORDS = {"true": True, "false": False, "none": None, "inf": float("inf")}


def names(text: str | None) -> list[str] | None:
    return None if text is None else [name.strip() for name in text.split(",") if name.strip()]


def files(flag: str, given: list[str] | None) -> dict[str, Path]:
    found = {}
    for text in given or ():
        name, _, file = text.partition("=")
        if not (name.strip() and file):
            raise ValueError(f"{flag} is {text!r}; write it like mine=answers.csv.")
        if name.strip() in found:
            raise ValueError(f"{flag} names {name!r} twice; give each file a name of its own.")
        found[name.strip()] = Path(file).expanduser()
    return found


def assignments(flag: str, given: list[str] | None) -> dict[str, dict[str, Any]]:
    """Row -> {name: value}, or a list of values unless the flag is --set.

    A sweep that names no row is of every scenario, which is "*".
    """
    found: dict[str, dict[str, Any]] = {}
    for text in given or ():
        match = _ASSIGNMENT.fullmatch(text.strip())
        parts = [] if not match else [match[3]] if flag == "--set" else _split(match[3])
        if not (match and (match[1] or flag == "--sweep") and all(map(str.strip, parts))):
            raise ValueError(f"{flag} is {text!r}; write it like {_EXAMPLES[flag]}.")
        name = match[2].strip()
        try:
            values = [_value(part.strip(), name) for part in parts]
        except (TypeError, ValueError) as error:
            raise ValueError(f"{flag} is {text!r}: {error}") from error
        row = (match[1] or "*").strip()
        found.setdefault(row, {})[name] = values[0] if flag == "--set" else values
    return found


def _split(text: str) -> list[str]:
    """At the commas that are outside brackets."""
    parts = [""]
    depth = 0
    for letter in text:
        if letter in "([{":
            depth += 1
        elif letter in ")]}":
            depth -= 1
        if letter == "," and not depth:
            parts.append("")
        else:
            parts[-1] += letter
    return parts


def _value(text: str, name: str) -> Any:
    """A prior, a number, a list, True, False or None if it spells one, and otherwise the text."""
    call = _CALL.fullmatch(text)
    if name in ("prior", "state_penalty", "initial") or call:
        from workbench import priors

        if call and call[2] in priors.__all__:
            return _prior(getattr(priors, call[2]), text)
        if name == "prior" or (call and (call[1] or name in ("state_penalty", "initial"))):
            raise ValueError(
                f"write a prior like L1(15), choosing from {', '.join(priors.__all__)}."
            )
    try:
        return _constant(ast.parse(text, mode="eval").body)
    except (TypeError, ValueError, SyntaxError, RecursionError, MemoryError):
        return text


def _prior(kind: type, text: str) -> Any:
    try:
        call = ast.parse(text, mode="eval").body
        if not isinstance(call, ast.Call) or "(" in ast.unparse(call.func):
            raise ValueError
        arguments = [_constant(each) for each in call.args]
        named = {str(each.arg): _constant(each.value) for each in call.keywords}
    except (TypeError, ValueError, SyntaxError, RecursionError, MemoryError):
        raise ValueError(
            f"give {kind.__name__} plain numbers or lists, as in L1(15) or Gaussian(variance=0.04)."
        ) from None
    return kind(*arguments, **named)


def _constant(node: ast.expr) -> Any:
    class Words(ast.NodeTransformer):
        def visit_Name(self, word: ast.Name) -> ast.expr:
            known = word.id.lower() in _WORDS
            return ast.Constant(_WORDS[word.id.lower()]) if known else word

    return ast.literal_eval(Words().visit(node))
