"""Statistics of the sample that depend on its last map. Each is a regression or a small table."""

import numpy as np
from scipy import ndimage

from ...core.arrays import Array, Floats
from .appearance import JOINT, MEMBERS, PLACE, PREDICTORS, Appearance, squashed

# A table's entry is drawn toward zero as if this share of the scene had shown nothing.
_PRIOR_SHARE = 4e-4
# The ridge on the weights of the memberships, of the descriptors, and of the place. In the first
# round no plane is fitted over the place, since it would take half a flooded scene for drift.
_RIDGES = {"members": 1e-3, "descriptors": 2e-2, "place": 2e-2}


class Weighted:
    """The sample's cells, weighted by their `probability` of change. Planes are (plane, cell)."""

    def __init__(self, appearance: Appearance, probability: Floats, first: bool) -> None:
        known = appearance.known
        self.first, self.basis = first, known.sampled(appearance.basis)
        changed, count = known.sampled(probability), self.basis.shape[1]
        unchanged = (1 - changed) ** 2 + 1e-3
        self._map = probability * appearance.valid
        self.probability, self.unchanged = changed, unchanged / unchanged.sum()
        self.changed = changed / (changed.sum() + 2 * _PRIOR_SHARE * count)

    def regression(self, target: Floats, source: int) -> Floats:
        """Return the weights by which one image's predictors give the other's descriptors."""
        ridge = np.full(JOINT.start, _RIDGES["descriptors"])
        ridge[PLACE] = 1e3 if self.first else _RIDGES["place"]
        ridge[MEMBERS[source]] = _RIDGES["members"]
        part, mean = PREDICTORS[source], target @ self.unchanged
        weighted = self.basis[part] * self.unchanged
        normal = weighted @ self.basis[part].T + np.diag(ridge[part])
        out = np.zeros((JOINT.start, len(target)))
        out[part] = np.linalg.solve(normal, weighted @ (target - mean[:, None]).T)
        # The memberships sum to one, so they carry the mean.
        out[MEMBERS[source]] += mean
        return out[part].T

    def whitening(self, residual: Floats) -> Floats:
        """Return the matrix that gives a residual of unchanged ground a unit covariance."""
        covariance = (residual * self.unchanged) @ residual.T + 3e-3 * np.eye(len(residual))
        return np.linalg.inv(np.linalg.cholesky(covariance))

    def direction(self, whitened: Floats) -> Floats:
        """Return the direction in which changed ground departs, as a unit vector if it is clear."""
        mean = whitened @ self.changed
        return np.asarray(mean / (np.linalg.norm(mean) + 0.3))

    def usual(self, misfit: Floats, part: slice) -> Floats:
        """Average the misfit over the unchanged members of each cluster."""
        members = self.basis[part] * self.unchanged
        return np.asarray(members @ misfit / (members.sum(axis=1) + _PRIOR_SHARE))[None]

    def by_cluster(self, misfits: Floats, part: slice) -> Floats:
        """For each cluster: its share of unchanged ground, how much changed, and the misfits."""
        members, values = self.basis[part], np.vstack([self.probability, misfits])
        means = values @ members.T / (members.sum(axis=1) + _PRIOR_SHARE * members.shape[1])
        return np.vstack([len(members) * (members @ self.unchanged), means])

    def summary(self, target: Floats, residual: Floats, misfit: Floats) -> list[float]:
        """Return the variance explained, and changed ground's misfit, residual and brightness."""
        total = float(((target - (target @ self.unchanged)[:, None]) ** 2 @ self.unchanged).sum())
        left = float((residual**2 @ self.unchanged).sum())
        changed = np.stack([misfit, residual[0], target[0]]) @ self.changed
        return [(total - left) / (total + 1e-3), *squashed(changed).tolist()]

    def progress(self) -> list[float]:
        """Describe the last map: its changed share, and how sure and how compact that is."""
        around = (ndimage.uniform_filter(self._map, side) for side in (1, 5, 15))
        compact = [3 * float((self._map * x).sum() / (self._map.sum() + 1)) - 1 for x in around]
        return [float(log_odds(self.probability.mean())), self.first, *compact]

    def cooccurrence(self) -> Floats:
        """Return how much more often than by chance unchanged ground is in each two clusters."""
        table = (self.basis[MEMBERS[0]] * self.unchanged) @ self.basis[MEMBERS[1]].T
        return np.asarray((table + 1e-5) / (np.outer(table.sum(1), table.sum(0)) + 1e-5))

    def changed_class(self, values: Floats) -> tuple[Floats, Floats]:
        """Return the linear map that whitens both images' descriptors on changed ground."""
        mean = values @ self.changed
        centred = values - mean[:, None]
        vague = 1.03 - float(self.changed.sum())
        covariance = (centred * self.changed) @ centred.T + vague * np.eye(len(values))
        matrix = np.linalg.inv(np.linalg.cholesky(covariance))
        return matrix, -matrix @ mean

    def normalisation(self, values: Floats) -> tuple[Floats, Floats, float]:
        """Match both images' bands in mean and variance on unchanged ground.

        Returns the linear map to their difference, and their mean correlation.
        """
        mean = values @ self.unchanged
        centred = values - mean[:, None]
        gain = (centred**2 @ self.unchanged + 1e-3) ** -0.5
        first, second = np.split(centred * gain[:, None], 2)
        matrix = np.hstack([-np.eye(len(first)), np.eye(len(first))]) * gain
        return matrix, -matrix @ mean, float(((first * second) @ self.unchanged).mean())


def log_odds(share: Array) -> Array:
    """Return a third of the log-odds, which stay within about -2 and 2."""
    return np.log((share + 0.003) / (1.003 - share)) / 3
