"""The paper preset's bound by branch and price, whose columns are the sets of chargers that a duty can use.

`variants` lists how each charger can be built, and `uses` where a duty can charge from each. `pricer` finds a duty's
cheap sets with `pricing`, `labels` and `outlook`, and `pool` keeps their exact costs. `shares` spreads the chargers'
costs over the duties, `rounds` alternates that with pricing, and `branching` decides what is built.
"""
