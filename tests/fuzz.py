"""More random models than the tests have time for, against listing all paths.

python tests/fuzz.py FIRST_SEED LAST_SEED [SHAPE]
"""

import random
import sys
import time
import traceback
from collections import Counter

import random_models
from tuned import LOW, TREE, tuned

STOPS = {"highs": {"mip_max_nodes": 1}, "scip": {"limits/nodes": 1}}


def trial(seed, shape=None, changes=2):
    """Solve one model, perhaps with a stop, and check every claim. Returns the last result."""
    rng = random.Random(f"fuzz {seed}")
    solver = rng.choice(list(STOPS))
    stops = [{"gap": 0.2}, {"time_limit": rng.uniform(0.005, 0.06)}]
    options = rng.choice([{}] * 6 + stops + [{"solver_options": STOPS[solver]}])
    drawn = rng.choice([*random_models.SHAPES, "alone", "alone", "grid", "grid"])
    with tuned(engine=rng.choice([{}, LOW["engine"], TREE, LOW["engine"] | TREE])):
        return random_models.trial(seed, solver, shape or drawn, changes=changes, **options)[-1]


if __name__ == "__main__":
    outcomes = Counter()
    for seed in range(int(sys.argv[1]), int(sys.argv[2])):
        start = time.process_time()
        try:
            result = trial(seed, *sys.argv[3:])
            outcome = f"{result.status}, {result.stop_reason}"
        except Exception as error:
            outcome = f"FAILS with {type(error).__name__}"
            print(traceback.format_exc(limit=-2))
        outcomes[outcome] += 1
        seconds = time.process_time() - start
        if "FAILS" in outcome or "precision" in outcome or seconds > 3:
            print(f"seed {seed}: {outcome}, {seconds:.1f} s", flush=True)
    print(dict(outcomes))
    sys.exit(any("FAILS" in outcome for outcome in outcomes))
