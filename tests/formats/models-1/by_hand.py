"""Release 0.4.0 ran this method. Its results rely on every byte, so leave it as it is."""

import robustsp as rsp


def solve(model, time_limit, seed):
    return rsp.solve_model(model, time_limit=time_limit, reduce=False)
