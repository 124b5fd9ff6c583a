"""The lower bound on the cost of a layout and its charging: branch and bound over a Lagrangian relaxation.

`branching` decides what is built. Within a branch, `volume` improves the multipliers of `cost_sharing`, and
`subproblem` finds each duty's cheapest chargers in its tree. `paper` and `physical` solve the trees' nodes.
Under the paper preset, `race` runs a second bound beside it, the branch and price in `sets`.

The physical preset has a second bound: `pad_time` branches over `charging_program`, which `first_order` solves.
`best_of` works on both.
"""
