"""All that a generated module's own part may name. A module that shares the runtime takes them from here."""

from dsopc.runtime.horizons.finite import FINITE_HORIZON
from dsopc.runtime.horizons.infinite.driver import INFINITE_HORIZON
from dsopc.runtime.methods.choice import DISCRETE_CHOICE
from dsopc.runtime.methods.egm.envelope import upper_envelope
from dsopc.runtime.methods.egm.method import EGM
from dsopc.runtime.methods.moderation.method import MODERATION
from dsopc.runtime.methods.moves.curved import CURVED_EXPECTATION
from dsopc.runtime.methods.moves.expectation import EXPECTATION
from dsopc.runtime.methods.newton.method import NEWTON, NEWTON_BEQUEST
from dsopc.runtime.methods.rootfind.method import ROOT_FINDING
from dsopc.runtime.methods.rootfind.portfolio import PORTFOLIO
from dsopc.runtime.methods.rootfind.search import GlobalSearch
from dsopc.runtime.methods.vfi.method import BEQUEST, VFI
from dsopc.runtime.model.blueprint import Blueprint, Equations, Event, Plan, Stage
from dsopc.runtime.model.chains import listed_states, long_run, markov, rouwenhorst, tauchen
from dsopc.runtime.model.dependent import given_bernoulli, given_discrete, given_lognormal, given_normal, given_uniform
from dsopc.runtime.model.errors import AccuracyWarning, ModelError
from dsopc.runtime.model.formulas import PowerUtility, crra, if_finite, indicator, lower_limit, same_degree, upper_limit
from dsopc.runtime.model.quadrature import bernoulli, discrete, lognormal, normal, uniform
from dsopc.runtime.model.risk import Risk
from dsopc.runtime.model.series import at_each_age, integers, linspace
from dsopc.runtime.results.entry import (
    check_model,
    jacobian_model,
    load_saved,
    path_model,
    simulate_model,
    solve_model,
    stationary_model,
    welfare_model,
)
