import numpy as np
import pytest
from matplotlib.image import imread
from scipy.spatial.distance import cdist
from sklearn.model_selection import LeaveOneOut, cross_val_predict

import srnf_core as srnf
from srnf_core.cli.main import main


@pytest.mark.parametrize("kind", [srnf.NearestNeighbourClassifier, srnf.GaussianClassifier])
def test_scikit_learn_cross_validates_our_classifiers(kind, random):
    labels = np.arange(20) % 2
    points = random.normal(size=(20, 4)) + labels[:, None]
    classifier, distances = kind(metric="precomputed"), cdist(points, points)
    theirs = cross_val_predict(classifier, distances, labels, cv=LeaveOneOut())
    assert np.array_equal(theirs, srnf.leave_one_out(classifier, distances, labels).predictions)


def test_pictures_are_drawn(tmp_path, rod, hook):
    for mesh in (rod, hook):
        srnf.save(tmp_path / "in" / f"{mesh.name}.obj", mesh)
    assert main(["model", str(tmp_path / "in"), "--out", str(tmp_path)]) == 0
    arguments = ["--degree", "8", "--out", str(tmp_path / "r.npz"), "--picture", str(tmp_path / "r.png")]
    assert main(["reconstruct", str(tmp_path / "in" / "hook.obj"), *arguments]) == 0
    assert all(imread(tmp_path / name)[..., :3].mean() < 0.98 for name in ("variance.png", "modes.png", "r.png"))
