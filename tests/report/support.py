from functools import cache
from pathlib import Path

from dsopc.compiler import compile_model
from dsopc.report.study import Study
from tests.support import source, variant

AWKWARD = Path(__file__).with_name("awkward.yaml")


def shortened(name, horizon):
    return source(variant(name, horizon=horizon))


@cache
def studied(path):
    compiled = compile_model(path)
    return Study(compiled, compiled.module.solve())
