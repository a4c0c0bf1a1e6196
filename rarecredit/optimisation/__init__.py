"""The exposures with the least ES, within limits, and a lower bound that shows how near they are.

`limits.py` turns the user's limits into a `polytope.py` of trades. `search.py` descends in it, with
the gradients of `objective.py`, the Hessian of `curvature.py` and the steps of `quadratic.py`.
"""
