"""The search for budgets by group, lists of budgets and ellipsoids."""
