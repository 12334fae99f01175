"""More random models than the tests have time for, against listing all paths.

python tests/fuzz.py FIRST_SEED LAST_SEED
"""

import random
import sys
import time
from collections import Counter

import additions
import changes
import combined
import fleets
import random_models
from tuned import LOW, tuned

import robustsp as rsp

STOPS = {"highs": {"mip_max_nodes": 1}, "scip": {"limits/nodes": 1}}


def trial(seed):
    """Solve one model, perhaps with a stop, and check every claim. Returns the result."""
    rng = random.Random(seed)
    solver, options = rng.choice(list(STOPS)), {"warm_start": rng.random() < 0.5, "time_limit": 20}
    stops = [{"gap": 0.2}, {"time_limit": rng.uniform(0.005, 0.06)}]
    options |= rng.choice([{}] * 6 + stops + [{"solver_options": STOPS[solver]}])
    with tuned(engine=rng.choice([{}, LOW["engine"], LOW["engine"]])):
        if seed % 2:
            return random_models.trial(seed, solver, **options)[-1]
        seed //= 2
        if seed % 6 == 4:
            return fleets.trial(rng, solver, rng.choice(["paths", "paths", "strong"]), **options)
        if seed % 6 == 5:
            return changes.trial(rng, solver, **options)
        if seed % 6 == 3:
            return combined.trial(rng, solver, **options)
        extended = rng.choice([additions.random_extension, additions.extended_grid])(rng)
        extended.check(result := rsp.solve_model(extended.model, solver, **options))
    return result


if __name__ == "__main__":
    outcomes, longest = Counter(), 0.0
    for seed in range(int(sys.argv[1]), int(sys.argv[2])):
        start = time.perf_counter()
        try:
            result = trial(seed)
            outcome = f"{result.status}, {result.stop_reason}"
        except Exception as error:
            outcome = f"FAILS with {type(error).__name__}"
        outcomes[outcome] += 1
        longest = max(longest, seconds := time.perf_counter() - start)
        if "FAILS" in outcome or "precision" in outcome or seconds > 3:
            print(f"seed {seed}: {outcome}, {seconds:.1f} s", flush=True)
    print(dict(outcomes), f"longest {longest:.1f} s")
    sys.exit(any("FAILS" in outcome for outcome in outcomes))
