"""The constants that steer ADMM and the corrections. None of them can make a status wrong.

Compiled code reads them as it runs, so a trial of other values needs no compilation.
"""

from leaf.numerics.structs import Record, record


@record
class Tuning(Record):
    # The iteration.
    #: Over-relaxation, and the length of Anderson's history; then the same around heavy terms.
    relaxation: float = 1.75
    history: int = 3
    heavy_relaxation: float = 1.6
    heavy_history: int = 4
    #: ADMM has stalled once it has done this share of the work of one run of Clarabel. It gets at
    #: most the next many iterations: all of them around a heavy term, or where Clarabel has failed.
    budget: float = 0.6
    patience: int = 600
    #: After n stalls in a row, this to the power n of solves skip ADMM, up to a limit.
    skip_growth: int = 4
    most_skips: int = 256

    # The least-squares model from which penalties are chosen.
    #: How firmly a box holds its row there, and how firmly any other constraint does.
    box_hold: float = 0.5
    weak_hold: float = 0.1
    #: A box has at least this share of the stiffness that the costs lend its row.
    least_hold: float = 1e-3
    #: More atoms than this on the same variables share one atom's part of the cost.
    crowd: float = 4.0
    #: The most rounds in which the model and its cost may come to agree, and within what factor.
    model_rounds: int = 8
    model_agreement: float = 1.6
    #: The random right-hand sides from which the model's covariance is estimated.
    probes: int = 24

    # The penalties.
    #: A kinked cost's, as a multiple of its slope over the size of its argument.
    cost_penalty: float = 0.35
    #: A constraint's, as a multiple of the stiffness that the rest gives its row: alone, and on
    #: a kinked cost's argument.
    side_penalty: float = 0.7
    shared_penalty: float = 1.6
    #: A constraint on several variables, such as a rate limit, gets this much more.
    wide_row_factor: float = 4.0

    # From one solve to the next.
    #: The penalties are scaled once their level has moved by this factor, and are chosen anew if
    #: the first plan's cost has grown by the next.
    drift: float = 4.5
    most_growth: float = 1e8
    #: A constraint's penalty follows this power of a level above 1.
    side_following: float = 0.5
    #: A warm start keeps this power of what each penalty adapted by, up to the next factor.
    carried_power: float = 0.7
    carried_range: float = 100.0

    # Adapting the penalties, which ends each round of iterations.
    #: A round has this many iterations, and lasts longer by the next many factorisations.
    shortest_round: float = 7.0
    round_per_factor: float = 0.8
    #: An iterate within this factor of a check keeps its penalties for one more round.
    nearly: float = 5.5
    #: The measured ratio is noisy, so only this power of it is applied.
    adaptation_trust: float = 0.6
    #: One round moves a penalty by at most this factor, and all rounds by at most the next.
    adaptation_step: float = 35.0
    adaptation_range: float = 1e4
    #: An atom that has moved by much less than this share of the mean keeps its penalty.
    adaptation_noise: float = 7e-05

    # The margins, by which constraints are tightened so that early plans meet the true ones.
    #: The share of the allowed gap that they are meant to cost, reviewed every so many iterations.
    margin_share: float = 0.3
    margin_every: int = 4
    #: They narrow once they should be below this multiple of themselves.
    narrow_below: float = 0.55
    #: A margin takes at most this share of its row's usual size, and of a box or a ball.
    widest_margin: float = 0.1

    # When to check. The threshold is on the distance between the prox and the projection.
    #: The first threshold, over the root of the cost: this times the gap, plus the next times its
    #: root where squares make the gap of second order.
    first_check: float = 2.0
    first_check_of_squares: float = 0.05
    #: After a check it falls by (the gap asked for / the gap found), within these limits.
    least_fall: float = 0.9
    most_fall: float = 0.1
    #: And by this factor after a check that found no better plan.
    fruitless_fall: float = 0.3

    # The dual correction: how much of a residual a row takes, as a share of its penalty.
    #: Squares take it at a price of second order, boxes and balls of first, and norms higher still.
    box_share: float = 1e-3
    norm_share: float = 1e-4
    #: Towards a set-point, the norms' share grows with this power of the penalties' level.
    norm_following: float = 3.0
    #: A kink's excess slope is shrunk away if its box would cost more than this share of the cost.
    shrink_price: float = 0.3
    #: Any other row takes some only if it must, as far as its multiplier is from its limits.
    slack_share: float = 1e-7
    #: The most steps of a correction: of ADMM's multipliers, and of Clarabel's.
    corrections: int = 25
    fallback_corrections: int = 15
    #: There, an idle multiplier may grow by what costs this share, and in each round the next more.
    least_room: float = 1e-6
    room_growth: float = 4.0
    #: ADMM has stalled after this many checks in a row that found no bound.
    checks_without_bound: int = 6
    #: A limit is far, and is first left out, if it is this many times larger than the other data.
    far: float = 1e6

    # The linear system.
    #: A row with more variables than this may be lifted out of H.
    long_row: int = 24
    #: A factor may have this many times the entries of one in a free order.
    most_fill: float = 8.0
    #: Clarabel is quicker where a factor's multiplications exceed this multiple of a free order's
    #: by the next number, or exceed the third.
    most_work: float = 4.0
    little_work: float = 2e6
    greatest_work: float = 2e9
    #: The limits of a dense projection: its entries for each of the sparse one's, and its rows.
    dense_per_sparse: float = 3.0
    most_dense_rows: int = 200

    # Heavy terms.
    #: An atom is one of many if this many have its variables. A block is heavy if such atoms have
    #: this many arguments for each of its variables.
    heavy_crowd: int = 8
    heavy_arguments: int = 24
    #: The first exact pass is due at this gap, and each next one at this share of the last gap.
    first_pass_gap: float = 0.01
    pass_progress: float = 0.2
    #: No pass is due before the distance has fallen by this factor.
    pass_fall: float = 0.6
    #: The share of a net's error in slope that one pass corrects.
    net_damping: float = 0.8
    #: One pass lowers a quadratic's curvature along its step to no less than this share.
    least_curvature: float = 0.3
    #: A net has stalled after this many passes. A quadratic gets more for each chunk of atoms, as
    #: splitting them gets dearer, and this many times the patience.
    net_passes: int = 15
    passes_per_chunk: int = 4
    most_passes: int = 150
    quadratic_patience: int = 10


TUNING = Tuning()
