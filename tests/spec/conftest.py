import pytest

from dsopc.spec import SpecError, read_model
from tests.spec.support import PROFILE


@pytest.fixture
def read(tmp_path):
    """Read a model from its text or bytes, in a folder that also has `profile.csv`."""
    (tmp_path / "profile.csv").write_text(PROFILE)

    def read(content, name="model.yaml", **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return read_model(tmp_path / name, **options)

    return read


@pytest.fixture
def refusal(read):
    """The one error in a model. A second would be follow-on noise."""

    def refusal(content, **options):
        with pytest.raises(SpecError) as caught:
            read(content, **options)
        assert len(caught.value.problems) == 1, str(caught.value)
        return caught.value

    return refusal
