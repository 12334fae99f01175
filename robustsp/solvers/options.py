"""The native options under which a solver's verdict is no proof.

They let it pass over solutions: a cutoff, a least improvement, a looser tolerance, or a change to
the model. Limits and gaps are not among them, since the bound that comes with those is true.

A solver with a Python interface is asked for each value once it is set up. So every spelling that
it accepts counts, and so does a file of options that it reads by itself.
"""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Mapping
from typing import Any

Rule = Callable[[Any], bool]


def _at_most(most: float) -> Rule:
    """No tolerance is negative, and one that is set so can give a false verdict."""
    return lambda value: 0 <= float(value) <= most


def _at_least(least: float) -> Rule:
    return lambda value: float(value) >= least


def _among(*values: Any) -> Rule:
    return lambda value: value in values


def _never(value: Any) -> bool:
    return False


def _each(names: str, rule: Rule) -> dict[str, Rule]:
    return dict.fromkeys(names.split(), rule)


# For each solver and option, the values that keep a proof.
_KEEPS_A_PROOF: dict[str, dict[str, Rule]] = {
    "highs": {
        "objective_bound": _at_least(math.inf),
        "small_matrix_value": _at_most(1e-9),
        "solver": lambda value: "pdlp" not in value,  # A first-order method, good to few digits.
        **_each("infinite_cost infinite_bound", _at_least(1e20)),
        **_each("user_objective_scale user_bound_scale", _among(0)),
        **_each("mip_feasibility_tolerance primal_feasibility_tolerance", _at_most(1e-6)),
        **_each("dual_feasibility_tolerance kkt_tolerance", _at_most(1e-6)),
        **_each("optimality_tolerance ipm_optimality_tolerance", _at_most(1e-6)),
    },
    "scip": {
        "numerics/epsilon": _at_most(1e-9),
        "numerics/infinity": _at_least(1e20),
        "numerics/hugeval": _at_least(1e15),
        **_each("numerics/sumepsilon numerics/feastol numerics/dualfeastol", _at_most(1e-6)),
        **_each("numerics/barrierconvtol propagating/obbt/dualfeastol", _at_most(1e-6)),
        "numerics/checkfeastolfac": _among(1),
        **_each("numerics/lpfeastolfactor constraints/components/feastolfactor", _at_most(1)),
        "reoptimization/enable": _among(False),
    },
    "gurobi": {
        "Cutoff": _at_least(1e100),
        "IntFeasTol": _at_most(1e-5),
        **_each("FeasibilityTol OptimalityTol BarConvTol", _at_most(1e-6)),
        **_each("PDHGAbsTol PDHGConvTol PDHGRelTol", _at_most(1e-6)),
        "ObjScale": lambda value: -1 <= value <= 1,  # A divisor widens the tolerance of optimality.
        "OptimalityTarget": _among(-1, 0),
    },
    "cplex": {
        **_each("mip_tolerances_uppercutoff simplex_limits_upperobj", _at_least(1e75)),
        **_each("mip_tolerances_lowercutoff simplex_limits_lowerobj", lambda value: value <= -1e75),
        **_each("mip_tolerances_objdifference mip_tolerances_relobjdifference", _at_most(0)),
        "mip_tolerances_integrality": _at_most(1e-5),
        **_each("simplex_tolerances_feasibility simplex_tolerances_optimality", _at_most(1e-6)),
        **_each("network_tolerances_feasibility network_tolerances_optimality", _at_most(1e-6)),
        **_each(
            "benders_tolerances_feasibilitycut benders_tolerances_optimalitycut", _at_most(1e-6)
        ),
        "barrier_convergetol": _at_most(1e-6),
        "barrier_limits_objrange": _at_least(1e20),
    },
    "xpress": {
        "mipabscutoff": _at_least(1e40),
        "mipaddcutoff": _at_least(-1e-5),
        "miprelcutoff": _at_most(0),
        "miptol": _at_most(1e-5),
        **_each("matrixtol inputtol pivottol etatol", _at_most(1e-9)),
        **_each("feastol optimalitytol outputtol", _at_most(1e-5)),
        **_each("bargapstop bardualstop barprimalstop", _at_most(1e-6)),
        "objscalefactor": _at_least(0),
        "mipstopstage": _among(0),
    },
    # The part of a name before the bar is the shortest that CBC accepts.
    "cbc": {
        **_each("dualT|olerance primalT|olerance integerT|olerance", _at_most(1e-6)),
        **_each("preT|olerance zeroT|olerance", _at_most(1e-8)),
        "inc|rement": _at_most(1e-5),
        **_each("objective|Scale reallyO|bjectiveScale rhs|Scale", _among(1)),
        "direction|": lambda value: str(value).lower().startswith("min"),
        **_each("cuto|ff fix|OnDj tighten|Factor artif|icialCost fakeB|ound", _never),
        **_each("max|imize reverse| import| restore|Model readSt|ored debug|In", _never),
        **_each("local|TreeSearch vub|heuristic doH|euristic cplex|Use", _never),
        # Switches for CBC's developers, some of which fix variables by guess.
        **_each("special|Options moreS|pecialOptions mipO|ptions more|MipOptions", _never),
        **_each("more2|MipOptions moreT|une tune|PreProcess exper|iment testO|si", _never),
        **_each("extra1| extra2| extra3| extra4| dextra3| dextra4| dextra5|", _never),
    },
    "glpk": _each("max| objbnd| minisat| r|ead interior|", _never),
}
# Of a solver that we do not know, only the names can be judged.
_SUSPECT = re.compile(r"(?i)cut_?off|obj\w*(diff|lim|bound|bnd)|incr|tol|eps|(opt|param)\w*file")


def unsafe_among_values(solver: str, value_of: Callable[[str], Any]) -> list[str]:
    """The options that take the proof away. `value_of` gives None for one that a version lacks."""
    values = {name: value_of(name) for name in _KEEPS_A_PROOF[solver]}
    return [
        name
        for name, value in values.items()
        if value is not None and not _KEEPS_A_PROOF[solver][name](value)
    ]


def unsafe_among_given(solver: str, options: Mapping[str, Any]) -> list[str]:
    """The same for a solver that cannot be asked, from the options as they were written."""
    if solver not in ("cbc", "glpk"):
        known = {_letters(name) for name in _KEEPS_A_PROOF.get(solver, ())}
        return [
            str(name)
            for name in options
            if _letters(str(name)) in known
            or (_SUSPECT.search(str(name)) and "gap" not in str(name))
        ]
    # A value that is no number may be read as the next command.
    words = [*options.items(), *((value, "") for value in options.values())]
    return [str(name) for name, value in words if not _is_safe_command(solver, str(name), value)]


def _is_safe_command(solver: str, word: str, value: Any) -> bool:
    """A command line takes any case, more dashes, `name=value` and abbreviations."""
    name, _, attached = word.strip().lstrip("-").lower().partition("=")
    for pattern, rule in _KEEPS_A_PROOF[solver].items():
        shortest, _, rest = pattern.lower().partition("|")
        if name.startswith(shortest) and (shortest + rest).startswith(name):
            try:
                return rule(attached or value)
            except (TypeError, ValueError):
                return False
    return True


def _letters(name: str) -> str:
    return re.sub("[^a-z]", "", name.lower())
