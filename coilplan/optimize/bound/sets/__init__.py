"""The paper preset's bound by branch and price, whose columns are the sets of chargers that a duty can use.

`variants` lists how each charger can be built, and `uses` where a duty can charge from each. `pricing` finds a duty's
cheap sets with the help of `outlook`, and `pool` keeps their exact costs. `shares` spreads the chargers' costs over
the duties, `rounds` alternates the two, and `branching` decides what is built.
"""
