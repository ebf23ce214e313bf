"""The pass itself: a derivation in, the text of a module out."""

from __future__ import annotations

import builtins
import re
import textwrap

from jinja2 import Environment, PackageLoader, StrictUndefined

from dsopc.derive.records import Derivation
from dsopc.emit.description import ModelPart
from dsopc.emit.linker import global_names, link, runtime_names
from dsopc.emit.python import WIDTH
from dsopc.emit.shared import FOLDER, runtime_version
from dsopc.spec.fingerprint import fingerprint
from dsopc.version import __version__

TEMPLATES = Environment(loader=PackageLoader("dsopc.emit"), undefined=StrictUndefined, trim_blocks=True)
OWN_NAMES = (
    *("calibrate", "describe", "solve", "simulate", "stationary", "load_solution", "BLUEPRINT", "FINGERPRINT"),
    *("runtime", "runtime_beside", "welfare", "transition_path", "jacobian"),
)


def docstring_text(text: str) -> str:
    """Free text that can change nothing but a docstring."""
    text = "".join(letter if letter.isprintable() else " " for letter in text)
    return "\n".join(line.replace("\\", "\\\\").replace('"', '\\"') for line in textwrap.wrap(text, 100))


def folded(line: str) -> str:
    """A line that is too long, broken at its spaces within brackets. Every such line is inside some."""
    if len(line) <= WIDTH:
        return line
    indent = " " * (len(line) - len(line.lstrip()))
    head = re.match(r'\s*(?:\S+ = )?given\("[^"]*",', line)
    words = re.findall(r'(?:"(?:[^"\\]|\\.)*"|\S)+', line[head.end() :] if head else line)
    lines = [head.group() if head else indent + words.pop(0)]
    for word in words:
        if len(lines[-1]) + 1 + len(word) > WIDTH:
            lines.append(indent + "    " + word)
        else:
            lines[-1] += " " + word
    return "\n".join(lines)


def emit(derivation: Derivation, shared: bool = False) -> str:
    """With `shared`, the module takes its routines from a folder beside it, and otherwise it holds a copy."""
    model = derivation.model
    part = ModelPart(derivation, {*runtime_names(), *OWN_NAMES, *dir(builtins)})
    blueprint = part.blueprint()
    interface = TEMPLATES.get_template("interface.py.j2").render(infinite=model.ages is None)
    own = "\n".join(map(folded, "\n\n\n".join([*part.functions, blueprint, interface]).split("\n")))
    title = docstring_text(f"{model.name}: {model.description}" if model.description.strip() else model.name)
    fields: dict[str, object] = {"title": title, "version": __version__, "fingerprint": fingerprint(model), "own": own}
    needs = own + "\nAccuracyWarning, ModelError, check_model"
    if shared:
        used = global_names(needs) & runtime_names()
        fields |= {"folder": FOLDER, "runtime_version": runtime_version(), "numpy": "np" in used}
        fields["names"] = sorted(used - {"np"})
    else:
        fields["imports"], fields["routines"] = link(needs)
    return TEMPLATES.get_template("shared.py.j2" if shared else "module.py.j2").render(fields) + "\n"
