"""What a step costs where the fields change sharply between neighbouring nodes.

The rules price a step with the data of the node that it leaves. At a *rough* node that is far off, so the
cost C_k of the straight way to each neighbour k is integrated through the interpolated fields. If F is the
node's own price, a step y with interpolation weights w_k then costs

    s F(y) + sum_k w_k toll_k,    toll_k = C_k - s F(y_k).

That is exact for a step to a neighbour. To a rule it is the old problem, with its metric scaled by the
*share* s and the tolls added to the neighbours' values. No toll depends on a value, so the scheme stays
monotone. The share is the largest up to 1 at which every step keeps most of the cost s F(y), so values still
fall along every optimal step.
"""
