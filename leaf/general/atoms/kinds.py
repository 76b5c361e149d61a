"""The kinds of atom. Each takes three constants, and most use none."""

import leaf.numerics.jit  # noqa: F401 (makes this file part of the cache's key)

#: max of s x - mu s^2 / 2 over low <= s <= high, for (low, high, mu): abs, pos, Huber, pos squared.
KINK = 0
#: Functions of a vector: |x|_2, |x|_2^2, max x, max |x|, log sum exp x, and |x|_p for (p,).
NORM, SQUARES, MAX, NORM_INF, LOG_SUM_EXP, P_NORM = range(1, 7)
#: |x|^p for p > 1; and on x >= 0, -x^p for 0 < p < 1 or x^p for p < 0.
ABS_POWER, POWER = 7, 8
#: exp x, x log x, -log x, and log(1 + exp x).
EXP, X_LOG_X, MINUS_LOG, LOGISTIC = range(9, 13)

#: An atom h is used as a cost w h(x), as the constraint h(x) <= t, or as a ball |x|_2 <= r.
COST, EPIGRAPH, BALL = range(3)

NEVER_NEGATIVE = (KINK, NORM, SQUARES, NORM_INF, P_NORM, ABS_POWER, EXP, LOGISTIC)
#: The kinds that are finite everywhere, and whose slopes `values.differentiate` gives.
LUMPABLE = (*NEVER_NEGATIVE, MAX, LOG_SUM_EXP)
