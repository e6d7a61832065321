"""Each user's symbol probabilities in kernels, of shape (users, order, lanes)."""

from ..arrays import TINY, Array
from ..kernels import jit_inner
from ..kernels.vectors import Vector, exp, load, log, maximum, minimum, store, total, where


@jit_inner
def softmax(logits: Array, beliefs: Array) -> None:
    """Turn logits into probabilities. Both may be one array."""
    users, order = beliefs.shape[:2]
    for user in range(users):
        top = load(logits, user, 0)
        for symbol in range(1, order):
            top = maximum(load(logits, user, symbol), top)
        for symbol in range(order):
            store(exp(load(logits, user, symbol) - top), beliefs, user, symbol)
    normalise(beliefs)


@jit_inner
def normalise(beliefs: Array) -> None:
    """Scale each user's weights to a sum of 1, in place."""
    users, order = beliefs.shape[:2]
    for user in range(users):
        mass = 0.0
        for symbol in range(order):
            mass += load(beliefs, user, symbol)
        share = 1 / mass
        for symbol in range(order):
            store(load(beliefs, user, symbol) * share, beliefs, user, symbol)


@jit_inner
def decide(beliefs: Array, decisions: Array) -> bool:
    """Put each user's best symbol (15) in `decisions`, and tell whether any was another before."""
    users, order = beliefs.shape[:2]
    changed = 0.0
    for user in range(users):
        best, top = 0.0, load(beliefs, user, 0)
        for symbol in range(1, order):
            best = where(load(beliefs, user, symbol) > top, symbol, best)
            top = maximum(load(beliefs, user, symbol), top)
        changed = where(best == load(decisions, user), changed, 1.0)
        store(best, decisions, user)
    return total(changed) > 0


@jit_inner
def log_odds(beliefs: Array, user: int) -> Vector:
    """The log-odds of the user's best symbol against the next. Past float32's range, infinite."""
    top, second = load(beliefs, user, 0), 0.0
    for symbol in range(1, beliefs.shape[1]):
        belief = load(beliefs, user, symbol)
        top, second = maximum(belief, top), maximum(minimum(belief, top), second)
    return where(second > TINY, log(top) - log(maximum(second, TINY)), 1 / TINY)


@jit_inner
def pick(values: Array, user: int, symbols: Vector) -> Vector:
    """The user's value for each lane's symbol."""
    picked = load(values, user, 0)
    for symbol in range(1, values.shape[1]):
        picked = where(symbols == symbol, load(values, user, symbol), picked)
    return picked


@jit_inner
def read_priors(log_priors: Array, lanes: Array) -> None:
    """Put each of `log_priors` (n, users, order) in a lane. The lanes after them are flat."""
    for lane in range(lanes.shape[2]):
        for user in range(len(lanes)):
            for symbol in range(lanes.shape[1]):
                is_given = lane < len(log_priors)
                lanes[user, symbol, lane] = log_priors[lane, user, symbol] if is_given else 0


@jit_inner
def write_outputs(
    beliefs: Array, decisions: Array, valid: Array, first: int, outputs: tuple[Array, Array]
) -> None:
    """Copy the lanes where `valid` is 1 to the symbols and any probabilities, from `first` on."""
    symbols, probabilities = outputs
    for lane in range(len(valid)):
        for user in range(len(beliefs) if valid[lane] == 1 else 0):
            symbols[first + lane, user] = decisions[user, lane]
            for symbol in range(beliefs.shape[1] if len(probabilities) else 0):
                probabilities[first + lane, user, symbol] = beliefs[user, symbol, lane]
