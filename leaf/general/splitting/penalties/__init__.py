"""Choose each row's penalty, in a way that no change of units moves.

A good penalty is (size of the multiplier) / (size of the argument). Both come from a least-squares
model of the problem: its plan gives the size of the cost, and its covariance how far each row
moves. `choosing.choose` has the steps.
"""
