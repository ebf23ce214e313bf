"""Random well-posed models, each as YAML for the compiler and as NumPy closures for the brute force.

Every formula is written once, in the syntax that Python and the language share. In it `x` is the incoming state and
`y` the outgoing one, both as assets. The YAML gets random names in their place.
"""

import random
import re
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import yaml

WORDS = [*"αβγδθλρσψΩ", "lambda", "class", "in", "is", "if", "for", "del", "yield", "None", "True", "self", "np"]
FUNCTIONS = {"exp": np.exp, "log": np.log, "where": np.where, "min": np.minimum, "max": np.maximum}
FUNCTIONS["crra"] = lambda x, rho: np.log(x) if rho == 1 else x ** (1 - rho) / (1 - rho)
Formula = Callable[[dict], np.ndarray]


@dataclass(frozen=True)
class Stage:
    name: str
    state: str | None  # The name of `x` in the YAML.
    lowest: float  # No stage passes this one less.
    observes: dict[str, list[tuple[float, float]]]  # Values with their probabilities.
    choices: dict[str, list[int]]
    taste: float
    allowed: Formula  # Of the choice.
    control: str | None
    bounds: Formula  # Of the control: its lowest and highest.
    shocks: dict[str, Formula]  # Values with their probabilities. One named as a discrete state advances it.
    utility: Formula
    weight: Formula
    transitions: dict[str, Formula]


@dataclass(frozen=True)
class Model:
    text: str
    features: list[str]
    names: dict[str, str]  # From the closures' names to the YAML's.
    sign: int  # -1 where the YAML's state is the debt -x.
    ages: range | None
    discount: float
    discrete: dict[str, list[float]]
    stages: list[Stage]
    last: Stage  # The stage that ends life, with the terminal constraint.
    bequest: Formula
    felicity: Formula  # Of `c`. Its slope is the unit of errors where the value is flat.


class Draft:
    """A model being drawn. A stage is a dict of the language's keys, and of `lowest`, `bounds` and `allowed`."""

    def __init__(self, seed, released):
        self.random, self.released = random.Random(seed), released
        self.features, self.parameters, self.discrete, self.declared = [], {}, {}, {}
        self.ages, self.sign, self.terminal, self.last_bounds, self.felicity = None, 1, {}, None, "c"

    def has(self, feature, chance, new=False):
        if found := self.random.random() < chance and not (new and self.released):
            self.features.append("NEW " * new + feature)
        return found

    def number(self, low, high):
        return round(self.random.uniform(low, high), 3)

    def parameter(self, low, high):
        self.parameters[name := f"p{len(self.parameters)}"] = self.number(low, high)
        return name

    def shock(self, *values):
        """A distribution in the language, and its nodes in Python."""
        p = self.random.choice([0.1, 0.25, 0.3])
        probs = [p, 1 - p] if len(values) == 2 else [p, 0.5, 0.5 - p]
        return f"discrete(values={list(values)}, probs={probs})", str(list(zip(values, probs, strict=True)))

    def flag(self, name):
        self.discrete[name], self.declared[name] = [0, 1], "values(0, 1)"


def inventory(d):
    """A shop that orders whole units, with no continuous state."""
    size, p = d.random.randint(3, 8), d.parameter
    d.discrete["stock"], d.declared["stock"] = list(range(size + 1)), f"values(integers(0, {size}))"
    stage = {"name": "restock", "choices": {"units": (f"integers(0, {size})", d.discrete["stock"])}}
    stage["observes" if d.has("observes", 0.4) else "shocks"] = {"demand": d.shock(0, 1, d.random.randint(2, 4))}
    stage["utility"] = f"min(stock, demand) - {p(0.1, 0.4)} * units - {p(0, 0.8)} * (units > 0) - {p(0, 0.1)} * stock"
    stage["transitions"] = {"stock": "max(stock - demand, 0) + units"}
    stage["allowed"] = f"stock + units <= {size}"
    if d.has("taste shocks", 0.4):
        stage["taste_shocks"] = d.number(0.05, 0.3)
    return [stage]


def earnings(d, saved, cap):
    """The stage that turns savings into cash, and the least income that it pays."""
    p, least = d.parameter, d.number(0.55, 0.8)
    shocks = {"theta": d.shock(*d.random.choice([(least, 1.2), (least, 1.0, 1.4)]))}
    stage, pay = {"name": "earn", "shocks": shocks, "transitions": {}}, "theta"
    if d.has("Markov state", 0.35):
        down, up = d.number(0.05, 0.4), d.number(0.05, 0.4)
        d.discrete["z"] = [0.8, 1.2]
        d.declared["z"] = f"markov(values=[0.8, 1.2], matrix=[[1 - {up}, {up}], [{down}, 1 - {down}]])"
        high = f"where(z > 1, 1 - {down}, {up})"
        shocks["z"] = None, f"[(0.8, 1 - {high}), (1.2, {high})]"
        if d.has("sd from a discrete state", 0.25, new=True):
            sd = f"where(z > 1, 0.1, {round(1 - least, 3)})"
            shocks["theta"] = f"normal(mean=1, sd={sd}, nodes=2, rule=hermite)", f"[(1 - {sd}, 0.5), (1 + {sd}, 0.5)]"
        stage["advances"], pay, least = ["z"], "z * theta", 0.8 * least
    if "job" in d.discrete:
        pay, least = f"{pay} * where(job, 1, 0.6)", 0.6 * least
    if d.ages and d.has("age profile", 0.3):
        pay += f" * where(age < {d.random.choice(d.ages)}, 1.3, 1)"
    rate = p(0.98, 1.05)
    if d.has("kinked interest", 0.2):
        rate = f"where({saved} < 0, {p(1.06, 1.2)}, {rate})"
    cash = f"{rate} * {saved} + {pay}"
    # A benefit is paid at the threshold itself, so that a best control exists.
    if d.has("income floor", 0.12):
        cash = f"max({cash}, {p(0.8, 1.2)})"
    elif d.has("tapered benefit", 0.08):
        cash += f" + max(0, {p(0.2, 0.5)} - {p(0.2, 0.6)} * {saved})"
    elif d.has("means test", 0.12):
        cash += f" + where({saved} <= {p(0.2, 0.9 * cap)}, {p(0.05, 0.3)}, 0)"
    elif d.has("implicit breakpoint", 0.1, new=True):
        cash += f" + where({saved} + exp({saved}) > {p(2, 4)}, 0, {p(0.05, 0.3)})"
    elif len(d.discrete) < 2 and d.has("discrete state from continuous", 0.12, new=True):
        d.flag("poor")
        stage["transitions"]["poor"] = f"{saved} <= {p(0.2, 0.9 * cap)}"
        cash += f" + {p(0.05, 0.3)} * poor"
    stage["transitions"]["y"] = cash
    return stage, least


def add_work(d, stage):
    """Give the stage a discrete choice of how much to work."""
    values = d.random.choice([[0, 1], [0, 1], [0, 1, 2]])
    stage["choices"] = {"work": (values, values)}
    stage["utility"] = f"{stage.get('utility', '')} - {d.parameter(0.1, 0.5)} * work**2".strip()
    if d.has("taste shocks", 0.5):
        stage["taste_shocks"] = d.number(0.02, 0.3)
    if len(d.discrete) < 2 and d.has("choice sets a state", 0.5):
        d.flag("idle")
        stage["transitions"]["idle"] = "work == 0"
        if d.has("absorbing state", 0.5):
            stage["allowed"] = "work <= 2 * (1 - idle)"
        else:
            stage["utility"] += f" - {d.parameter(0.05, 0.3)} * idle * work"


def consumption(d, cash, least, debt_limit, cap):
    p, floor = d.parameter, 0
    rho = p(1.3, 4) if d.random.random() < 0.8 else p(0.5, 0.9)
    kind = d.random.choice(["CRRA", "CRRA", "log", "CARA", "Stone-Geary", "two powers"])
    d.features.append(kind)
    if kind == "Stone-Geary":
        floor = d.number(0.1 * least, 0.3 * least)
    forms = {"log": "log(c)", "CARA": f"-exp(-{d.number(0.4, 1)} * c)", "Stone-Geary": f"crra(c - {floor}, {rho})"}
    forms["two powers"] = f"crra(c, {rho}) + {d.number(0.1, 1)} * c**{d.number(0.2, 0.7)}"
    utility = d.felicity = forms.get(kind, f"crra(c, {rho})")
    stage = {"name": "consume", "controls": ["c"], "transitions": {"y": f"{cash} - c"}, "constraints": []}
    if d.has("shock in utility", 0.1, new=True):
        stage["shocks"], utility = {"gift": d.shock(0, 0.4)}, re.sub(r"\bc\b", "(c + gift)", utility)
    elif d.has("observes", 0.1):
        stage["observes"], utility = {"mood": d.shock(0.7, 1.2)}, f"mood * ({utility})"
    if kind == "CARA" or "shocks" in stage:
        stage["constraints"].append(f"c >= {floor}")
    if d.has("non-concave utility", 0.12, new=True):
        utility += f" + {p(0.2, 0.6)} / (1 + exp(-{p(4, 8)} * (c - {p(1.2, 2.2)})))"
    if d.has("wealth in utility", 0.12):
        utility += f" + {p(0.05, 0.4)} * crra({d.random.choice(['x', f'{cash} - c'])} + {p(1, 2)}, {rho})"
    low, high = floor, "{}"
    if d.has("cap on saving", 0.12):
        stage["constraints"].append(f"{cash} - c <= {cap}")
        low = f"max({floor}, {cash} - {cap})"
    elif d.has("cap on the control", 0.12):
        most = f"{p(1.2, 2.5)} + {d.random.choice([0, 0.2])} * x"
        stage["constraints"].append(f"c <= {most}")
        high = f"min({{}}, {most})"
    stage["utility"], stage["bounds"] = utility, f"{low}, " + high.format(f"{cash} + {debt_limit}")
    d.last_bounds = f"{low}, " + high.format(cash)
    return stage


def household(d):
    """A ring of stages: earn, those that add to cash, consume, and those that act on savings."""
    p, before, after, cap = d.parameter, [], [], d.number(1.5, 3)
    d.sign = -1 if d.has("debt as the state", 0.1, new=True) else 1
    merged = d.has("control and shock in one stage", 0.2)
    if d.has("hours", 0.15):
        cost = d.random.choice([f"-{p(0.3, 1.5)} * h**{d.number(1.5, 3)}", f"{p(0.1, 0.5)} * crra(1 - h, 2)"])
        before.append({"name": "labour", "controls": ["h"], "utility": cost, "constraints": ["0 <= h <= 1"]})
        before[-1] |= {"bounds": "0, 1", "transitions": {"y": f"x + {p(0.5, 1.5)} * h"}}
    elif not merged and d.has("portfolio", 0.2):
        after.append({"name": "invest", "controls": ["s"], "constraints": ["0 <= s <= 1", "x >= 0"], "bounds": "0, 1"})
        after[-1]["shocks"] = {"excess": d.shock(-d.number(0.25, 0.45), d.number(0.08, 0.15))}
        after[-1]["transitions"] = {"y": "x * (1 + s * excess)"}
    elif not merged and d.has("probability from a control", 0.15, new=True):
        d.flag("job")
        chance = d.random.choice(["e", "where(job, 0.9, e)"])
        after.append({"name": "search", "controls": ["e"], "constraints": ["0 <= e <= 1"], "bounds": "0, 1"})
        after[-1]["shocks"] = {"hired": (f"bernoulli(p={chance})", f"[(0, 1 - {chance}), (1, {chance})]")}
        after[-1] |= {"utility": f"-{p(0.3, 2)} * e**2", "transitions": {"y": "x", "job": "hired"}}
    if not merged and d.has("mortality", 0.12):
        alive = p(0.8, 0.98)
        after.append({"name": "survive", "weight": alive, "transitions": {"y": "x"}})
        after[-1]["utility"] = f"(1 - {alive}) * {p(0.5, 4)} * crra(x + {p(1, 2)}, 2)"
    works = d.has("discrete choice", 0.35)
    together = works and d.has("choice and control in one stage", 0.5)
    paid = f"x + {p(0.3, 0.8)} * work" if works else "x"
    cash = paid if together else "x"
    earn, least = earnings(d, f"({cash} - c)" if merged else "x", cap)
    # Small enough that the worst income repays it and leaves more than subsistence.
    borrows = "portfolio" not in d.features and d.has("borrowing", 1 if "kinked interest" in d.features else 0.3)
    debt_limit = d.number(0.1 * least, 0.4 * least) if borrows else 0
    consume = consumption(d, cash, least, debt_limit, cap)
    if together:
        add_work(d, consume)
    elif works:
        before.append({"name": "decide", "transitions": {"y": paid}})
        add_work(d, before[-1])
    for stage in [*before, consume]:
        stage["lowest"] = least - 1.2 * debt_limit
    for stage in [*after, earn]:
        stage["lowest"] = -debt_limit
    d.terminal = {"after": "consume", "constraints": [f"c <= {cash}" if merged else "y >= 0"]}
    if d.ages and d.has("bequest", 0.3):
        d.terminal["value"] = f"{p(0.3, 3)} * crra(y + {p(0.3, 2)}, {p(1.3, 3)})"
    consume["constraints"].append(f"c <= {cash} + {debt_limit}" if merged else f"y >= {-debt_limit}")
    if merged:
        consume |= {key: consume.get(key, {}) | earn[key] for key in ("shocks", "transitions")}
        consume["advances"] = earn.get("advances")
    ring = [*before, consume, *after] if merged else [earn, *before, consume, *after]
    start = d.random.randrange(1, len(ring)) if len(ring) > 1 and d.has("rotated", 0.5) else 0
    return ring[start:] + ring[:start]


def write(d, stages, discount, names, states):
    """The YAML text. `states` has the names of what each stage receives and passes on."""

    def rename(item, local):
        if isinstance(item, dict):
            return {(local | names).get(k, k).strip("(-)"): rename(v, local) for k, v in item.items() if v or v == 0}
        if isinstance(item, list):
            return [rename(v, local) for v in item]
        if isinstance(item, str):
            return re.sub(r"\b[a-z]\w*\b", lambda m: (local | names).get(m[0], m[0]), item).replace("**", "^")
        return item

    horizon = {"first": d.ages[0], "last": d.ages[-1]} if d.ages else "infinite"
    top = {"horizon": horizon, "parameters": d.parameters, "discrete": d.declared}
    spec = rename(top | {"order": [s["name"] for s in stages], "discount": discount}, {}) | {"stages": {}}
    for stage, (x, y) in zip(stages, states, strict=True):
        local = {"x": x, "y": y} if d.sign == 1 else {"x": f"(-{x})", "y": f"(-{y})"}
        body = {k: v for k, v in stage.items() if k not in ("name", "lowest", "bounds", "allowed")}
        for key in ("observes", "choices", "shocks"):
            body[key] = {k: text for k, (text, _) in stage.get(key, {}).items()}
        if "allowed" in stage:
            body["constraints"] = [*stage.get("constraints", []), stage["allowed"]]
        if d.sign == -1:
            body["transitions"] = stage["transitions"] | {"y": f"-({stage['transitions']['y']})"}
        spec["stages"][names[stage["name"]]] = ({"states": [x]} if x else {}) | rename(body, local)
        if stage["name"] == "consume":
            spec["terminal"] = rename(d.terminal, local)
    return yaml.safe_dump(spec, allow_unicode=True, sort_keys=False, width=1000)


def random_model(seed, released=False):
    """The model of this seed. `released` leaves out the features whose labels start with NEW."""
    d = Draft(seed, released)
    if not d.has("infinite horizon", 0.2):
        first = d.random.choice([0, 0, 25])
        d.ages = range(first, first + d.random.randint(2, 6))
    discount = d.parameter(0.85, 0.99) if d.ages else d.parameter(0.8, 0.92)
    stages = inventory(d) if d.has("no continuous state", 0.06, new=True) else household(d)

    pool = WORDS + [f"{letter}{d.random.choice(['', '_', 'x', 'Q'])}{i}" for i, letter in enumerate("abkmnqruvwAK" * 5)]
    d.random.shuffle(pool)
    local = [name for s in stages for key in ("controls", "choices", "observes", "shocks") for name in s.get(key, [])]
    names = {name: pool.pop() for name in dict.fromkeys([*d.parameters, *d.discrete, *local])}
    names |= {s["name"]: pool.pop() for s in stages}
    received = [pool.pop() if "lowest" in s else None for s in stages]
    passed = [name if d.random.random() < 0.7 else pool.pop() for name in received[1:] + received[:1]]

    def formula(text):
        code, scope = compile(text, "formula", "eval"), FUNCTIONS | d.parameters
        return lambda variables: eval(code, scope, variables)

    def closures(s, state):
        return Stage(
            name=s["name"],
            state=state,
            lowest=s.get("lowest", 0),
            observes={k: formula(nodes)({}) for k, (_, nodes) in s.get("observes", {}).items()},
            choices={k: values for k, (_, values) in s.get("choices", {}).items()},
            taste=s.get("taste_shocks", 0),
            allowed=formula(s.get("allowed", "True")),
            control=s.get("controls", [None])[0],
            bounds=formula(s.get("bounds", "0, 0")),
            shocks={k: formula(nodes) for k, (_, nodes) in s.get("shocks", {}).items()},
            utility=formula(s.get("utility", "0")),
            weight=formula(s.get("weight", "1")),
            transitions={k: formula(text) for k, text in ({"y": "x"} | s["transitions"]).items()},
        )

    solved = [closures(s, state) for s, state in zip(stages, received, strict=True)]
    last = next((replace(s, bounds=formula(d.last_bounds)) for s in solved if s.name == "consume"), solved[-1])
    text = write(d, stages, discount, names, zip(received, passed, strict=True))
    ends = last, formula(d.terminal.get("value", "0")), formula(d.felicity)
    return Model(text, d.features, names, d.sign, d.ages, d.parameters[discount], d.discrete, solved, *ends)
