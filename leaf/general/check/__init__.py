"""The solvers propose, and this check decides. No status but a limit is returned without it.

It sees the Program's numbers, a point and multipliers; never a penalty, a typical size or history.
A solver may add tests of its own, so a guess can make a status harder to get, but never easier.

    point         is the point feasible, and what does it cost?
    bound         what do the multipliers prove of the optimum?
    verdict       how large is the gap, then?
    rays          is the problem infeasible, or unbounded?
    translation   does the Program agree with the problem that the user wrote?
    cones         the parts of those tests that concern cones for which there is no atom
    domains       is the point inside every atom's domain, with no tolerance at all?
"""
