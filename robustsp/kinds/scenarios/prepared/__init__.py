"""A few paths that are fixed in advance, of which the best is driven in each scenario.

With probabilities p and the totals T[j, s] of path j in scenario s, a set J has the value
Σ p[s]·min over J of T[j, s]. That is a p-median problem, with paths as its sites and scenarios as
its clients. For any *prices* λ on the scenarios, path j has the *gain* g[j] = Σ p·max(λ − T[j], 0),
and

    value(J) ≥ Σ p·min(λ, min over J of T) ≥ Σ p·λ − Σ over J of g[j].

So if no path gains more than g, then Σ p·λ − count·g is a bound on all sets.
"""
