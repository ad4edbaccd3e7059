import numpy as np
import pytest
from matplotlib.image import imread
from scipy.spatial.distance import cdist
from sklearn.model_selection import GridSearchCV, LeaveOneOut, cross_val_predict
from sklearn.utils.estimator_checks import check_estimator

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


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("kind", [srnf.NearestNeighbourClassifier, srnf.GaussianClassifier])
def test_scikit_learns_own_checks_pass(kind):
    results = check_estimator(kind(metric="precomputed"), on_fail=None)
    assert len(results) > 40 and not {
        each["check_name"]: each["exception"] for each in results if each["status"] == "failed"
    }


def test_a_grid_search_and_a_column_of_labels(random):
    labels = np.arange(20) % 2
    points = random.normal(size=(20, 4)) + 9 * labels[:, None]
    search = GridSearchCV(srnf.NearestNeighbourClassifier(metric="precomputed"), {"n_neighbors": [1, 3]})
    assert search.fit(distances := cdist(points, points), labels).best_score_ == 1
    with pytest.warns(UserWarning, match="column"):
        assert search.best_estimator_.score(distances, labels[:, None]) == 1
