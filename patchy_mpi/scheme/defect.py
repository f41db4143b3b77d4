"""Limits that go by a step's defect, its truncation error. `iteration.correction` measures that."""

DEFECT_SHARE = 0.03
"""By default the search ignores a change below this share of a step's truncation error. The iteration's error
is then at most this share of the grid's, and typically a tenth of that."""
LARGEST_CHANGE = 0.5
"""Of a step's cost. A defect beyond this is no small correction; and the cost must keep its sign."""
SAFE_LEVERAGE, LEVERAGE_POWER = 4.0, 3
"""A node is corrected only if (defect / step cost) (dearest rival / step cost)^power is at most this.

A factor is measured on the optimal step, but cheapens its rivals too. Where they cost many times more, paths
turn aside to collect it. These are the mildest numbers found at which rotated metrics of ratio 3 to 100 do
not lose to first order. An isotropic problem stays below 2, and any smooth one tends to 0 with the spacing.
"""
LARGEST_CONE_DEFECT = 0.4
"""Of a node's cheapest step. With the largest change as well, every step still costs something."""
