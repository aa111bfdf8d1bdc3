"""scikit-learn's classifiers, for leaks that are noisy or spread over several features.

It is imported only here and when needed, and runs on one thread so that every machine agrees.
"""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Final

import numpy as np

from edgeemu.attacks.learned.features.kinds import Feature
from edgeemu.attacks.learned.training.table import Columns
from edgeemu.attacks.learned.view.payloads import MISSING
from edgeemu.maths import Bools, Floats, Ints

FEW_SECRETS: Final = 24
"""Boosting grows a tree for each secret in each round."""
SOME_SECRETS: Final = 2_000
"""A single tree keeps a count for each secret in each node."""
ROUNDS: Final = 40
MOST_BOOSTED: Final = 120_000
"""Samples times secrets."""
MOST_SAMPLES: Final = 60_000
NEIGHBOURS: Final = 9
_LEAVES: Final = 2_048
_FOR_IMPORTANCE: Final = 2_000  # samples
_LEAST_IMPORTANCE: Final = 0.1  # as a share of the greatest


@dataclass(frozen=True)
class Estimator:
    """A fitted classifier. It sees each value as its rank, so that no scale or outlier matters."""

    features: Sequence[Feature]
    scales: Sequence[Ints]
    classifier: Any

    def predict(self, columns: Columns, count: int) -> Ints:
        with _one_thread():
            return np.asarray(self.classifier.predict(self.matrix(columns)))

    def matrix(self, columns: Columns) -> Floats:
        pairs = zip(self.features, self.scales, strict=True)
        ranks = [np.searchsorted(scale, columns[feature]) for feature, scale in pairs]
        return np.column_stack(ranks).astype(np.float64)

    def important(self, columns: Columns, labels: Ints) -> list[Feature]:
        """The features without which it does much worse on these samples."""
        from sklearn.inspection import permutation_importance

        if len(self.features) == 1:
            return list(self.features)
        samples = self.matrix(columns)[:_FOR_IMPORTANCE], labels[:_FOR_IMPORTANCE]
        with _one_thread():
            found = permutation_importance(self.classifier, *samples, n_repeats=1, random_state=0)
        losses = found.importances_mean
        order = np.argsort(-losses, kind="stable")
        least = _LEAST_IMPORTANCE * losses.max()
        return [self.features[each] for each in order if losses[each] >= least]


def estimators(
    features: Sequence[Feature], columns: Columns, labels: Ints, fitted: Bools
) -> Iterator[Estimator]:
    """Those that suit so many secrets, trained on the `fitted` samples. Features are best first."""
    rows = np.flatnonzero(fitted)
    secrets = len(np.unique(labels[rows]))

    def trained(classifier: Any, used: Sequence[Feature], most: int) -> Estimator:
        some = rows[:: -(-len(rows) // most)]
        own = {feature: columns[feature][some] for feature in used}
        scales = [np.union1d(own[feature], [MISSING]) for feature in used]
        estimator = Estimator(used, scales, classifier)
        with _one_thread():
            classifier.fit(estimator.matrix(own), labels[some])
        return estimator

    if not features or secrets < 2:
        return
    if secrets <= FEW_SECRETS:
        from sklearn.ensemble import HistGradientBoostingClassifier

        boosted = HistGradientBoostingClassifier(
            max_iter=ROUNDS, l2_regularization=1.0, early_stopping=False, random_state=0
        )
        yield trained(boosted, features, MOST_BOOSTED // secrets)
        return
    if secrets <= SOME_SECRETS:
        from sklearn.tree import DecisionTreeClassifier

        tree = DecisionTreeClassifier(min_samples_leaf=4, max_leaf_nodes=_LEAVES, random_state=0)
        yield trained(tree, features, MOST_SAMPLES)
    # Neighbours help only where the best feature often has a value that no table has seen.
    best = columns[features[0]]
    if len(rows) > NEIGHBOURS and np.isin(best[~fitted], best[rows]).mean() < 1 - 1 / NEIGHBOURS:
        from sklearn.neighbors import KNeighborsClassifier

        yield trained(KNeighborsClassifier(NEIGHBOURS), features[:1], MOST_SAMPLES)


@contextmanager
def _one_thread() -> Iterator[None]:
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The number of unique classes")  # there are many files
        yield
