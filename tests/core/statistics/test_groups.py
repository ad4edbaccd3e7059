"""The permutation test of groups: its designs, and its rate of false positives."""

import csv

import numpy as np
import pytest
from scipy import stats

import srnf_core as srnf
from kit.primitives import ball
from srnf_core.cli.main import main
from srnf_core.geometry.measures import signed_volume
from srnf_core.statistics.groups import Design, permutation_test


def design(groups, covariates=None, subjects=None):
    columns = np.empty((len(groups), 0)) if covariates is None else covariates[:, None]
    if subjects is None:
        subjects = np.zeros(len(groups), int)
    return Design(groups.astype(int), columns, subjects)


def p_value(shapes, study_design, permutations=99):
    return permutation_test(shapes, np.ones(shapes.shape[1]), study_design, permutations, 0).p_value


def test_groups_differ_only_where_they_do(random):
    shapes = random.normal(size=(24, 300, 3)) * [1, 0.1, 5]
    in_second_group = np.arange(24) >= 12
    shapes[in_second_group, :10, 1] += 0.5
    result = permutation_test(shapes, np.ones(300), design(in_second_group), 199, 0)
    assert (result.corrected_p[:10] < 0.05).all() and (result.corrected_p[10:] > 0.05).all()
    assert 3 < np.sum(result.vertex_p[10:] <= 0.05) < 30
    assert result.offsets[0, :10, 1].mean() == pytest.approx(0.5, abs=0.05)


def test_one_number_gives_the_p_of_the_t_tests(random):
    values = random.normal(size=40) + np.tile(random.normal(size=20), 2)
    in_second_group = np.arange(40) >= 20
    values[in_second_group] += 0.5
    shapes = values[:, None, None] * np.eye(3)[0]
    for study_design, exact in (
        (design(in_second_group), stats.ttest_ind),
        (design(in_second_group, subjects=np.arange(40) % 20), stats.ttest_rel),
    ):
        assert p_value(shapes, study_design, 9999) == pytest.approx(exact(values[20:], values[:20]).pvalue, abs=0.015)


def test_a_covariate_that_goes_with_the_groups_raises_no_false_alarm(random):
    in_second_group = np.arange(20) >= 10
    alarms = []
    for _ in range(200):
        age = random.normal(size=20) + 1.5 * in_second_group
        shapes = random.normal(size=(20, 8, 3)) + age[:, None, None]
        alarms.append(
            [
                p_value(shapes, study_design) <= 0.05
                for study_design in (design(in_second_group, age), design(in_second_group))
            ]
        )
    allowed_for, ignored = np.mean(alarms, axis=0)
    assert 0.01 < allowed_for < 0.09 and ignored > 0.7


def test_the_least_p_counts_the_shuffles():
    halves = np.arange(8) >= 4
    assert design(halves).least_p() == 2 / 70 and design(np.arange(5) > 2).least_p() == 1 / 10
    assert design(halves, subjects=np.arange(8) % 4).least_p() == 2 / 16


def specimen(random, swelling, baseline=0.0):
    sphere = ball(1)
    return srnf.Mesh(
        sphere.vertices * ([2, 1.5, 1 + swelling] + baseline * np.eye(3)[2] + random.normal(0, 0.005, 3)), sphere.faces
    )


def test_small_and_impossible_designs_are_named(random):
    meshes = [specimen(random, 0.3 * (number % 2)) for number in range(6)]
    with pytest.warns(srnf.SrnfWarning, match="sample is too small.*the least is 0.1"):
        assert srnf.compare_groups(meshes, ["a", "b"] * 3).p_value >= 0.1
    with pytest.raises(srnf.SrnfError, match="already say which group"):
        srnf.compare_groups(meshes, ["a", "b"] * 3, covariates=[3, 5] * 3)
    with pytest.raises(srnf.SrnfError, match="one value for each of the 6"):
        srnf.compare_groups(meshes, ["a", "b"])


def test_a_table_gives_pairs_and_covariates_and_gets_its_specimens_back(random, tmp_path, capsys):
    rows = ["file;subject;age;sex;visit"]
    for number in range(16):
        mesh = specimen(random, 0.03 * (number % 2), 0.05 * (number // 2))
        srnf.save(tmp_path / f"{number}.obj", srnf.Mesh(mesh.vertices * (3 if number > 13 else 1), mesh.faces))
        rows.append(
            f"{number}.obj;S{number // 2};{60 + number % 3},5;{'FM'[number // 8]};{('first', 'later')[number % 2]}"
        )
    table = tmp_path / "study.csv"
    table.write_text("\n".join(rows))

    def run(*flags):
        status = main(["model", str(table), "--out", str(tmp_path / "out"), "--quiet", "--modes", "2", *flags])
        return status, "".join(capsys.readouterr())

    assert "no difference of the whole shapes is shown" in run("--label", "visit", "--remove-size")[1]
    output = run("--pairs", "subject", "--covariates", "age", "sex", "--remove-size")[1]
    assert "by the column 'visit', paired by 'subject', allowing for 'age', 'sex': the whole shapes differ" in output
    assert "Outliers, which are kept in: '14.obj' (volume), '15.obj' (volume)" in output
    with open(tmp_path / "out" / "specimens.csv", encoding="utf-8-sig") as file:
        assert float(next(csv.DictReader(file))["volume"]) == pytest.approx(
            3 * signed_volume(ball(1).vertices, ball(1).faces), rel=0.02
        )
    table.write_text("\n".join(rows).replace("61,5", ">90"))
    assert run("--label", "visit", "--covariates", "age") == (
        1,
        "srnf: error: The covariate 'age' has '>90'. Write plain numbers, or a few words such as F and M.\n",
    )


def test_the_difference_of_two_groups_of_ellipsoids_is_the_change_of_their_axis():
    heights = [0.99, 1.0, 1.01, 0.995, 1.005]
    meshes = [ball(1, (2, 1.5, height + growth)) for growth in (0, 0.2) for height in heights]
    result = srnf.compare_groups(meshes, ["short"] * 5 + ["tall"] * 5)
    assert result.groups.tolist() == ["short", "tall"]
    assert np.allclose(result.differences[0], ball(1).vertices * [0, 0, 0.2], atol=1e-6)
    assert result.least_p == 2 / 252
    assert result.p_value < 0.02
    assert result.explained == pytest.approx(0.1**2 / (0.1**2 + np.var(heights)))


def test_eight_pairs_and_a_covariate_give_false_positives_at_the_nominal_rate():
    random = np.random.default_rng(0)
    p_values = []
    for seed in range(400):
        design = Design(np.arange(16) % 2, random.normal(size=(16, 1)), np.arange(16) // 2)
        p_values.append(permutation_test(random.normal(size=(16, 30, 3)), np.ones(30), design, 99, seed).p_value)
    assert 0.025 < np.mean(np.array(p_values) <= 0.05) < 0.08
