"""Compiled models with a fault put into them."""

from dataclasses import replace
from functools import cache
from pathlib import Path

from dsopc.compiler import compile_model
from dsopc.derive.records import Function, Power
from dsopc.emit.module import emit
from dsopc.loading import module_from_source
from tests.support import source, variant

ROOT = Path(__file__).parents[2]
FOLDERS = [ROOT / "specs", ROOT / "tests" / "models", Path(__file__).parent / "models"]
MODELS = {path.stem: path for folder in FOLDERS for path in sorted(folder.glob("*.yaml"))}


@cache
def compiled(name):
    return compile_model(MODELS[name])


@cache
def shortened(name, periods):
    return compile_model(source(variant(MODELS[name], horizon=periods)))


def with_source(original, text):
    assert text != original.source
    return replace(original, source=text, module=module_from_source(original.model.name, text))


def negated(member, part):
    if isinstance(member, Function):
        return replace(member, results={**member.results, part: -member.results[part]})
    if isinstance(member, Power):
        return replace(member, **{part: -getattr(member, part)})
    return [-each - 1 for each in member] if isinstance(member, list) else -member


def with_wrong_sign(original, stage, role, member, part=None):
    """Only the generated code is wrong: the derivation that comes with it is the true one."""

    def changed(step):
        if step.role == role:
            return replace(step, members={**step.members, member: negated(step.members[member], part)})
        return replace(step, otherwise=step.otherwise and changed(step.otherwise))

    stages = tuple(
        replace(each, steps=tuple(map(changed, each.steps))) if each.stage.name == stage else each
        for each in original.derivation.stages
    )
    return with_source(original, emit(replace(original.derivation, stages=stages)))


def with_wrong_jet(original, stage, part):
    """The same for one of the derivatives from which Newton steps on several controls are made."""

    def changed(step):
        return replace(step, members={**step.members, "jets": negated(step.members["jets"], part)})

    stages = tuple(
        replace(each, general=changed(each.general)) if each.stage.name == stage else each
        for each in original.derivation.stages
    )
    return with_source(original, emit(replace(original.derivation, stages=stages)))


def failures(result):
    return {check.name: check for check in result.failures}
