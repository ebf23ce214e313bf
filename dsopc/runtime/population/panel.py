"""What a simulation gives."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from dsopc.runtime.model.errors import ModelError
from dsopc.runtime.model.variables import ambiguous, find_variable, present_places
from dsopc.runtime.numerics.arrays import Array


def data_frame(columns: dict[str, Array]) -> Any:
    """pandas is looked for only here, so that a module needs NumPy alone."""
    from importlib import import_module

    try:
        return import_module("pandas").DataFrame(columns)
    except ImportError:
        raise ImportError("to_pandas needs pandas: pip install pandas") from None


class Panel:
    """Simulated variables by name, each as periods by agents. They are NaN in a skipped stage, and for the dead."""

    def __init__(
        self,
        names: dict[str, list[tuple[str, str]]],
        records: dict[tuple[str, str], list[Array]],
        ages: range,
        agents: int,
    ) -> None:
        self._names, self._records, self._arrays = names, records, dict[str, Array]()
        self.ages, self.agents = np.array(ages), agents

    def __getitem__(self, name: str) -> Array:
        if name not in self._arrays:
            places = find_variable(self._names, name)
            array = np.empty((len(self.ages), self.agents))
            for time, row in enumerate(array):
                held = {place: each for place in places if (each := self._records[place][time]) is not None}
                found = [held[place] for place in present_places(places, held.__contains__)]
                row[:] = found[0] if found else np.nan
                if any(
                    other is not found[0]
                    and not np.array_equal(np.where(np.isnan(other), row, other), row, equal_nan=True)
                    for other in found[1:]
                ):
                    raise ambiguous(name, places)
            self._arrays[name] = array
        return self._arrays[name]

    @property
    def names(self) -> list[str]:
        """One name for each variable that was kept: the bare one, unless that is ambiguous."""
        listed, covered = [], set()
        for name, places in self._names.items():
            if "." in name and (
                places[0] in covered
                or (len(self._names) > len(self._records) and name.split(".")[1].rstrip("'") in listed)
            ):
                continue
            try:
                if len(places) > 1:
                    self[name]
            except ModelError:
                continue
            listed.append(name)
            covered.update(places)
        return listed

    def __iter__(self) -> Iterator[str]:
        return iter(self.names)

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def to_pandas(self) -> Any:
        """A row for each agent and age; an infinite horizon's ages are its periods, from 0."""
        ages, agents = np.meshgrid(self.ages, np.arange(self.agents), indexing="ij")
        index = {"age": ages.ravel(), "agent" + "_" * ("agent" in self): agents.ravel()}
        return data_frame(index | {name: self[name].ravel() for name in self.names})

    def __repr__(self) -> str:
        return f"Panel of {self.agents:,} agents over {len(self.ages)} periods: {', '.join(self.names)}"
