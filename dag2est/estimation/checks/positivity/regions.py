"""Searches a sample for a region of the covariates in which nobody, or hardly anybody, follows a regime.

A region is up to three conditions, each a bound on a covariate or on their linear score. It counts only if it is
emptier than a logistic model of the other rows explains, allowing for the number of regions that could be tried.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.linalg import lapack
from scipy.special import expit, logit, xlogy

from dag2est.base.arrays import Array

DEPTH, CANDIDATES = 3, 3
BEAMS = (5, 9)  # the regions that are narrowed further, at each depth
BOUNDS_TRIED = 12  # for each choice of covariates and sides; they overlap, so they count as fewer than there are
TAILS = np.array([0, 1 / 100, 1 / 20, 1 / 8, 1 / 4, 1 / 2])  # of the followers, beyond each bound
NEARLY_EMPTY = 1 / 15  # of the average chance of following
AMPLE_CHANCE = 0.3  # a region is held to no higher chance than this, however usual following is


class Bound(NamedTuple):
    line: int  # of the sample; the one after the last is the linear score
    above: bool
    value: float  # in standard units


class Region(NamedTuple):
    bounds: tuple[Bound, ...]
    inside: Array  # a mask of the sample
    needed: float  # the evidence, in log units, that chance would not give


@dataclass
class Sample:
    """Followers first, and then the others at risk. Each kind may have been thinned by its own fraction."""

    matrix: Array  # covariates × rows
    followers: int
    fractions: tuple[float, float]
    clusters: Array | None

    @cached_property
    def follows(self) -> Array:
        return np.arange(self.matrix.shape[1]) < self.followers

    @cached_property
    def standard(self) -> Array:
        centred = self.matrix - self.matrix.sum(axis=1, keepdims=True) / self.matrix.shape[1]
        centred /= (np.sqrt(np.vecdot(centred, centred) / centred.shape[1]) + 1e-300)[:, None]
        return centred.astype(np.float32)

    @cached_property
    def slopes(self) -> Array:
        """Of following on the standardized covariates, by least squares. The ridge only settles aliases."""
        gram = self.standard.dot(self.standard.T)
        gram.flat[:: len(gram) + 1] += 1e-3 * self.matrix.shape[1]
        return lapack.sposv(gram, self.standard[:, : self.followers].sum(axis=1))[1]

    @property
    def score(self) -> Array:
        return self.slopes.dot(self.standard)

    @property
    def offset(self) -> float:
        """What thinning adds to the log odds of following."""
        return math.log(self.fractions[0] / self.fractions[1])

    def in_table(self, inside: Array) -> tuple[float, float]:
        """The followers and all the rows that these sampled ones stand for."""
        followers = np.count_nonzero(inside[: self.followers]) / self.fractions[0]
        return followers, followers + np.count_nonzero(inside[self.followers :]) / self.fractions[1]

    def log_odds(self, fitted_on: Array) -> Array:
        """In the sample, from a logistic model of main effects with a weak ridge."""
        matrix = np.vstack([np.ones(len(fitted_on)), self.standard])
        used, follows, slopes = matrix.compress(fitted_on, axis=1), self.follows[fitted_on], np.zeros(len(matrix))
        ridge = 0.1 * np.eye(len(used))
        for _ in range(25):
            fitted = expit(slopes.dot(used))
            information = (used * (fitted * (1 - fitted))).dot(used.T) + ridge
            step = lapack.dposv(information, used.dot(follows - fitted) - ridge.dot(slopes))[1]
            slopes += step
            if np.abs(step).max() < 0.1:
                break
        return slopes.dot(matrix)

    @cached_property
    def overall_log_odds(self) -> Array:
        return self.log_odds(np.ones(len(self.follows), bool))

    def loss(self, log_odds: Array) -> float:
        return float(np.logaddexp(0, np.where(self.follows, -log_odds, log_odds)).sum())


def suspect_regions(sample: Sample, columns: int, share: float, size: float) -> list[Region]:
    """The largest nearly empty regions that the average chance `share` would not leave so, the plainest first."""
    thinned, deepest = math.exp(sample.offset), min(DEPTH, columns)
    per_row = math.log1p(thinned * min(share, AMPLE_CHANCE) / (1 - min(share, AMPLE_CHANCE)))
    if len(sample.matrix) == 1 and _spanned(sample, per_row, math.log(2 * BOUNDS_TRIED / size)):
        return []
    lines = np.concatenate([sample.standard, [sample.score]]) if columns > 1 else sample.standard
    cuts, bits, split = _bounds(lines, sample.followers)
    found: list[Region] = []
    paths: list[tuple[int, ...]] = [()]
    boxes, width = bits, cuts.shape[1]
    for depth in range(1, deepest + 1):
        counts = np.bitwise_count(boxes)
        kept = counts[:split].sum(axis=0, dtype=np.uint16).astype(np.float32)
        inside = counts[split:].sum(axis=0, dtype=np.uint16) + kept
        worth = (inside * per_row - 3 * kept) * (kept <= thinned * share * NEARLY_EMPTY * inside)
        needed = math.log(math.comb(len(cuts), depth) * BOUNDS_TRIED * deepest / size)
        for best in _best(worth.reshape(-1, width), CANDIDATES) if worth.max() > needed else ():
            if worth[best] > needed:
                places = [divmod(place, width) for place in (*paths[best // cuts.size], best % cuts.size)]
                bounds = tuple(Bound(side % len(lines), side < len(lines), cuts[side, cut]) for side, cut in places)
                within = [lines[line] > value if above else lines[line] < value for line, above, value in bounds]
                found.append(Region(bounds, np.logical_and.reduce(within), needed))
        if depth < deepest:
            # Go on from the regions that most lack followers, one for each covariate and side.
            lack = (inside * (sample.followers / lines.shape[1]) - kept) / np.sqrt(inside + 1)
            lack = lack.reshape(len(paths), *cuts.shape)
            lack[:, len(lines) - 1 :: len(lines)] = -np.inf  # the score only repeats what its covariates say
            for start, path in enumerate(paths if depth > 1 else ()):
                lack[start:, path[0] // width] = -np.inf  # each pair once
            chosen = _best(lack.reshape(-1, width), BEAMS[depth - 1])
            paths = [(*paths[place // cuts.size], place % cuts.size) for place in chosen]
            boxes = (boxes[:, chosen, None] & bits[:, None]).reshape(len(bits), -1)
    return sorted(found, key=lambda region: any(bound.line == len(sample.matrix) for bound in region.bounds))


def _spanned(sample: Sample, per_row: float, needed: float) -> bool:
    """A quick answer for one covariate: too few rows lie beyond any of its bounds."""
    followers, others = np.sort(sample.matrix[0, : sample.followers]), np.sort(sample.matrix[0, sample.followers :])
    tails = (TAILS * len(followers)).astype(int)
    above, below = others.searchsorted(followers[-1 - tails], "right"), others.searchsorted(followers[tails])
    counts = zip(tails.tolist(), above.tolist(), below.tolist(), strict=True)
    return all((max(len(others) - high, low) + kept) * per_row - 3 * kept <= needed for kept, high, low in counts)


def _bounds(lines: Array, followers: int) -> tuple[Array, Array, int]:
    """Lower and then upper bounds for each line; words of bits × bounds; and how many words are the followers'."""
    ordered, tails = np.sort(lines[:, :followers]), (TAILS * followers).astype(int)
    cuts = np.concatenate([ordered[:, -1 - tails], ordered[:, tails]])
    # Where half the followers have a line's extreme value, as with a common level, the last bound takes that in.
    inwards = np.nextafter(cuts[:, 0], np.concatenate([ordered[:, 0], ordered[:, -1]]))
    cuts[:, -1] = np.where(cuts[:, -1] == cuts[:, 0], inwards, cuts[:, -1])
    split, others = -(-followers // 64), lines.shape[1] - followers
    padded = np.full((len(lines), 1, 64 * (split - (-others // 64))), np.nan, np.float32)
    padded[:, 0, :followers] = lines[:, :followers]
    padded[:, 0, 64 * split : 64 * split + others] = lines[:, followers:]
    masks = np.empty((*cuts.shape, padded.shape[2]), bool)
    np.greater(padded, cuts[: len(lines), :, None], out=masks[: len(lines)])
    np.less(padded, cuts[len(lines) :, :, None], out=masks[len(lines) :])
    return cuts, np.packbits(masks).view(np.uint64).reshape(cuts.size, -1).T.copy(), split


def _best(scores: Array, count: int) -> list[int]:
    """The flat places of the highest scores, at most one from each line."""
    lines = np.argsort(-scores.max(axis=1))[:count]
    return list((lines * scores.shape[1] + scores[lines].argmax(axis=1)).tolist())


def is_unexplained(sample: Sample, region: Region) -> bool:
    """Whether the other rows predict more followers there, and a model of all rows cannot follow the region down."""
    inside, (first, *others) = region.inside, region.bounds
    # A level has its own coefficient, which follows it down however unlikely that is.
    is_level = not others and first.line < len(sample.matrix) and len(pd.unique(sample.matrix[first.line])) == 2
    if not is_level and np.logaddexp(0, sample.overall_log_odds[inside]).sum() < region.needed / 4:
        return False
    log_odds = sample.log_odds(~inside)
    expected = np.logaddexp(0, np.minimum(log_odds[inside], logit(AMPLE_CHANCE) + sample.offset)).sum()
    followers = np.count_nonzero(inside[: sample.followers])
    evidence = expected - followers - xlogy(followers, expected / max(followers, 1))  # Chernoff's bound
    if not is_level:
        apart = np.where(inside, logit(max(followers / inside.sum(), 1e-9)), log_odds)
        evidence = min(evidence, sample.loss(sample.overall_log_odds) - sample.loss(apart))
    if sample.clusters is not None:
        # Where whole clusters follow or do not, their rows are not so many separate chances.
        codes, residuals = pd.factorize(sample.clusters)[0], (sample.follows - expit(log_odds)) * ~inside
        design_effect = np.square(np.bincount(codes, residuals)).sum() / (residuals.dot(residuals) + 1e-300)
        evidence /= min(max(design_effect, 1), inside.sum() / len(np.unique(codes[inside])))
    return bool(followers < expected and evidence > region.needed)
