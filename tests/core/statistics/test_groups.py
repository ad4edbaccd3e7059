"""The test of groups: its designs, and how often it cries wolf."""

import csv

import numpy as np
import pytest
from scipy import stats

import srnf_core as srnf
from kit.primitives import ball
from srnf_core.cli.main import main
from srnf_core.geometry.measures import signed_volume
from srnf_core.statistics.groups import Design, difference


def design(groups, covariates=None, subjects=None):
    none = np.empty((len(groups), 0))
    return Design(
        1 * groups, none if covariates is None else covariates[:, None], 0 * groups if subjects is None else subjects
    )


def p_value(shapes, own, permutations=99):
    return difference(shapes, np.ones(shapes.shape[1]), own, permutations, 0).p_value


def test_groups_differ_only_where_they_do(random):
    shapes, second = random.normal(size=(24, 300, 3)) * [1, 0.1, 5], np.arange(24) >= 12
    shapes[second, :10, 1] += 0.5
    found = difference(shapes, np.ones(300), design(second), 199, 0)
    assert (found.corrected_p[:10] < 0.05).all() and (found.corrected_p[10:] > 0.05).all()
    assert 3 < np.sum(found.vertex_p[10:] <= 0.05) < 30 and found.offsets[0, :10, 1].mean() == pytest.approx(
        0.5, abs=0.05
    )


def test_one_number_gives_the_p_of_the_t_tests(random):
    values, second = random.normal(size=40) + np.tile(random.normal(size=20), 2), np.arange(40) >= 20
    values[second] += 0.5
    shapes = values[:, None, None] * np.eye(3)[0]
    for own, exact in (
        (design(second), stats.ttest_ind),
        (design(second, subjects=np.arange(40) % 20), stats.ttest_rel),
    ):
        assert p_value(shapes, own, 9999) == pytest.approx(exact(values[20:], values[:20]).pvalue, abs=0.015)


def test_a_covariate_that_goes_with_the_groups_raises_no_false_alarm(random):
    second, alarms = np.arange(20) >= 10, []
    for _ in range(200):
        age = random.normal(size=20) + 1.5 * second
        shapes = random.normal(size=(20, 8, 3)) + age[:, None, None]
        alarms.append([p_value(shapes, own) <= 0.05 for own in (design(second, age), design(second))])
    allowed_for, ignored = np.mean(alarms, axis=0)
    assert 0.01 < allowed_for < 0.09 and ignored > 0.7


def test_the_least_p_counts_the_shuffles():
    halves = np.arange(8) >= 4
    assert design(halves).least_p() == 2 / 70 and design(np.arange(5) > 2).least_p() == 1 / 10
    assert design(halves, subjects=np.arange(8) % 4).least_p() == 2 / 16


def specimen(random, swelling, own=0.0):
    sphere = ball(1)
    return srnf.Mesh(
        sphere.vertices * ([2, 1.5, 1 + swelling] + own * np.eye(3)[2] + random.normal(0, 0.005, 3)), sphere.faces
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
    (table := tmp_path / "study.csv").write_text("\n".join(rows))

    def run(*flags):
        status = main(["model", str(table), "--out", str(tmp_path / "out"), "--quiet", "--modes", "2", *flags])
        return status, "".join(capsys.readouterr())

    assert "no difference of the whole shapes is shown" in run("--label", "visit", "--remove-size")[1]
    said = run("--pairs", "subject", "--covariates", "age", "sex", "--remove-size")[1]
    assert "by the column 'visit', paired by 'subject', allowing for 'age', 'sex': the whole shapes differ" in said
    assert "Outliers, which are kept in: '14.obj' (volume), '15.obj' (volume)" in said
    with open(tmp_path / "out" / "specimens.csv", encoding="utf-8-sig") as file:
        assert float(next(csv.DictReader(file))["volume"]) == pytest.approx(
            3 * signed_volume(ball(1).vertices, ball(1).faces), rel=0.02
        )
    table.write_text("\n".join(rows).replace("61,5", ">90"))
    assert run("--label", "visit", "--covariates", "age") == (
        1,
        "srnf: error: The covariate 'age' has '>90'. Write plain numbers, or a few words such as F and M.\n",
    )
