"""The mean of a function of independent standard normal factors. It works on arrays alone.

In one or two dimensions, by quadrature:

- `nodes` is the trapezoid rule, and `quadrature` refines it until it meets a tolerance.

In more, by importance sampling on scrambled Sobol points:

- `directions` guesses where a large loss comes from.
- `proposal` is the normal mixture that points are drawn from, and `learning` fits it to pilot runs.
- `steering`, `curvature` and `profile` lay it out for a smooth integrand without noise.
- `lines` integrates one direction out, so that only the others are sampled.
"""
