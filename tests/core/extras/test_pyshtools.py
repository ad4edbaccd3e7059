import numpy as np
import pyshtools
import pytest

import srnf_core as srnf
from srnf_core.sphere.grid import directions_at
from srnf_core.sphere.harmonics import HarmonicEvaluator, harmonic_transform

DEGREE = 20


@pytest.fixture
def coefficients(random):
    values = np.tril(random.normal(size=(3, 2, DEGREE + 1, DEGREE + 1)))
    values[:, 1, :, 0] = 0
    return values


def theirs(values, colatitudes, longitudes):
    colatitudes, longitudes = np.broadcast_arrays(colatitudes, longitudes)
    sets = [pyshtools.SHCoeffs.from_array(each, normalization="ortho") for each in values]
    return np.array([each.expand(lat=90 - np.degrees(colatitudes), lon=np.degrees(longitudes)) for each in sets])


def test_synthesis_analysis_derivatives_and_evaluation(coefficients, random):
    transform, ours = harmonic_transform(DEGREE, 24), coefficients.transpose(3, 1, 0, 2)
    down, around = transform.grid.colatitudes[:, None], transform.grid.longitudes
    values = theirs(coefficients, down, around)
    assert np.allclose(transform.synthesise(ours), values) and np.allclose(transform.analyse(values), ours)
    south, east = (part / transform.grid.sqrt_weights for part in transform.tangents(ours))
    assert np.allclose(
        south, (theirs(coefficients, down + 1e-6, around) - theirs(coefficients, down - 1e-6, around)) / 2e-6, atol=1e-4
    )
    assert np.allclose(
        east * np.sin(down),
        (theirs(coefficients, down, around + 1e-6) - theirs(coefficients, down, around - 1e-6)) / 2e-6,
        atol=1e-4,
    )
    angles = random.uniform(0, np.pi, 50), random.uniform(0, 2 * np.pi, 50)
    assert np.allclose(HarmonicEvaluator(ours)(directions_at(*angles)), theirs(coefficients, *angles))


def test_conversion_from_any_convention_and_through_files(coefficients, tmp_path):
    sets = [
        pyshtools.SHCoeffs.from_array(each, normalization="ortho").convert("schmidt", csphase=-1)
        for each in coefficients
    ]
    surface, files = srnf.SphericalSurface.from_pyshtools(sets), [tmp_path / f"{axis}.txt" for axis in "xyz"]
    assert np.allclose([each.coeffs for each in surface.to_pyshtools(files)], coefficients)
    assert np.allclose(srnf.SphericalSurface.from_pyshtools(files).points, surface.points)


def test_files_in_the_default_normalisation(coefficients, tmp_path):
    sets, files = list(map(pyshtools.SHCoeffs.from_array, coefficients)), [tmp_path / axis for axis in "xyz"]
    for each, path in zip(sets, files, strict=True):
        each.to_file(str(path))
    read = srnf.SphericalSurface.from_pyshtools
    assert np.allclose(read(files, normalization="4pi").points, read(sets).points)
    with pytest.warns(srnf.SrnfWarning, match="normalization='4pi'"):
        read(files)
