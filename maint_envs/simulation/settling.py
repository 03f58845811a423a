"""Whether simulated copies have reached their long-run behaviour.

Every array here is [quarter, copy, feature]. A feature is a copy's cost rate, or the mean of an entry of its
observation, over one quarter of the counted run. Observations show a slow part even where noise hides its cost.
The tests are strict, since there are many features and a false alarm widens the interval.
"""

import numpy as np
from scipy.special import stdtrit

FALSE_ALARM = 1e-6
MOST_VARIANCE_RATIO = 4  # one long excursion that straddles two quarters gives 3


def has_settled(counted: np.ndarray, scouts: np.ndarray, negligible: np.ndarray, shared_noise: np.ndarray) -> bool:
    """By feature, `negligible` is a difference too small to matter, and `shared_noise` is common to all copies."""
    if _drifts(counted, negligible, shared_noise) or _remembers_start(counted, negligible):
        return False
    return not (scouts.size and _scouts_differ(counted, scouts, negligible))


def _drifts(counted: np.ndarray, negligible: np.ndarray, shared_noise: np.ndarray) -> bool:
    """Whether some stretch of time differs from the rest in all the copies alike."""
    copies = counted.shape[1]
    mean = counted.mean(axis=0)
    differences = np.array([*(counted - mean), counted[2:].mean(axis=0) - mean])
    standard_error = np.maximum(differences.std(axis=1, ddof=1) / np.sqrt(copies), shared_noise)
    limit = np.maximum(stdtrit(copies - 1, 1 - FALSE_ALARM) * standard_error, negligible)
    return bool((np.abs(differences.mean(axis=1)) > limit).any())


def _remembers_start(counted: np.ndarray, negligible: np.ndarray) -> bool:
    """Whether copies differ from one another far more than each does over time (Gelman and Rubin 1992)."""
    between = counted.mean(axis=0).var(axis=0, ddof=1)
    within = counted.var(axis=0, ddof=1).mean(axis=0) / len(counted)
    return bool((between > MOST_VARIANCE_RATIO * within + negligible**2).any())


def _scouts_differ(counted: np.ndarray, scouts: np.ndarray, negligible: np.ndarray) -> bool:
    """Whether, in the second half of the run, the scouts as a group or any one of them still stands apart."""
    difference, standard_error = late_difference(counted, scouts)
    degrees_of_freedom = counted.shape[1] + scouts.shape[1] - 2
    limit = np.maximum(stdtrit(degrees_of_freedom, 1 - FALSE_ALARM) * standard_error, negligible)
    if (np.abs(difference) > limit).any():
        return True

    lowest = counted.min(axis=(0, 1))
    highest = counted.max(axis=(0, 1))
    margin = (highest - lowest) / 2 + negligible
    stays_above = scouts[2:].min(axis=0) > highest + margin
    stays_below = scouts[2:].max(axis=0) < lowest - margin
    return bool((stays_above | stays_below).any())


def late_difference(counted: np.ndarray, scouts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """By feature, how much higher the scouts are in the second half of the run, and its standard error."""
    groups = [counted[2:].mean(axis=0), scouts[2:].mean(axis=0)]
    sizes = [len(group) for group in groups]
    pooled_variance = sum(len(group) * group.var(axis=0) for group in groups) / (sum(sizes) - 2)
    standard_error = np.sqrt(pooled_variance * (1 / sizes[0] + 1 / sizes[1]))
    return groups[1].mean(axis=0) - groups[0].mean(axis=0), standard_error


def suspected_bias(counted: np.ndarray, scouts: np.ndarray) -> float:
    """A drift or a difference in the cost rate that is too weak to raise an alarm, but unlikely to be noise."""
    change = (counted[2:, :, 0] - counted[:2, :, 0]).mean(axis=0)
    signs = [(change.mean(), change.std(ddof=1) / np.sqrt(len(change)))]
    if scouts.size:
        difference, standard_error = late_difference(counted, scouts)
        signs.append((difference[0], standard_error[0]))
    return float(sum(abs(size) for size, standard_error in signs if abs(size) > 3 * standard_error))
