"""The retirement model with income and taste shocks, as dcegm ships it."""

import contextlib
import io

import dcegm
import jax
import numpy as np
from dcegm import toy_models

from benchmarks.peers.setting import Setting
from benchmarks.sides import Policy, Results

jax.config.update("jax_enable_x64", True)


class Retirement:
    def __init__(self, setting: Setting) -> None:
        example = toy_models.load_example_params_model_specs_and_config("dcegm_paper_retirement_with_shocks")
        self.parameters, specs, config = example
        savings = setting.top * np.linspace(0, 1, setting.points) ** setting.power
        # It reports its progress on standard output, where the table goes.
        with contextlib.redirect_stdout(io.StringIO()):
            model = dcegm.setup_model(
                model_config=config | {"continuous_states": {"assets_end_of_period": savings}},
                model_specs=specs,
                **toy_models.load_example_model_functions("dcegm_paper"),
            )
        self.solve, self.first_age = model.get_solve_func(), specs["min_age"]
        self.rows = np.asarray(model.model_structure["map_state_choice_to_index_with_proxy"])

    def run(self, scale: float) -> Results:
        solved = self.solve(self.parameters | {"discount_factor": self.parameters["discount_factor"] * scale})
        # Converting waits for JAX to finish.
        self.wealth, self.consumption = np.asarray(solved.endog_grid), np.asarray(solved.policy)
        return {}

    def policy(self, control: str, age: int | None) -> Policy:
        # The same linear interpolation as the package's own query, which is not compiled and takes milliseconds a call.
        def consumption(m: np.ndarray, retired: int, work: int) -> np.ndarray:
            row = self.rows[age - self.first_age, retired, 0, 1 - work]
            used = ~np.isnan(self.wealth[row])
            return np.interp(m, self.wealth[row, used], self.consumption[row, used])

        return consumption
