"""Games: U = min over the controls a of max over the disturbances d of the Bellman quotient.

The equation and the minimiser are those of the search. Only the objective is new: it scores a control by the
worst that a disturbance can do to it, which a second search finds.
"""
