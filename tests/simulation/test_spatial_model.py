import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

from app.simulation.spatial import azimuth_density, correlation, kappa_of, large_kappa_correlation

CARRIER_HZ = 2.6e9
RAD_PER_M = 2 * np.pi * CARRIER_HZ / 299_792_458
POSITIONS_M = np.array([[0, 0], [0.03, 0.01], [-0.1, 0.07], [0.4, -0.9], [0, 0]])
CIRCLE_RAD = np.linspace(-np.pi, np.pi, 8192, endpoint=False)


def plane_waves(positions_m, azimuths_rad):
    return np.exp(1j * RAD_PER_M * positions_m @ np.array([np.cos(azimuths_rad), np.sin(azimuths_rad)]))


@pytest.mark.parametrize("kappa", [0, 1e-300, 0.3, 5, 80, 2000, 1e5])
def test_the_series_is_the_mean_over_plane_waves(kappa):
    waves, density = plane_waves(POSITIONS_M, CIRCLE_RAD + 0.7), np.exp(kappa * (np.cos(CIRCLE_RAD) - 1))
    expected = (waves * density / density.sum()) @ waves.conj().T
    assert_allclose(correlation(POSITIONS_M, CARRIER_HZ, 0.7, kappa), expected, rtol=0, atol=1e-11)


@pytest.mark.parametrize(("distance_m", "kappa"), [(300, 1e7), (300, 3e8), (1e6, 2)])
def test_far_antennas_meet_the_closed_form(distance_m, kappa):
    x = RAD_PER_M * distance_m
    root = np.sqrt(kappa**2 - x**2 + 2j * kappa * x * np.cos(1.0))
    expected = special.ive(0, root) / special.ive(0, kappa) * np.exp(root.real - kappa)
    assert_allclose(correlation([[distance_m, 0], [0, 0]], CARRIER_HZ, 1.0, kappa)[0, 1], expected, rtol=1e-6)


@pytest.mark.parametrize("kappa", [1e15, 1.7e308])
def test_a_point_is_one_plane_wave(kappa):
    wave = plane_waves(POSITIONS_M, -2.0)
    assert_allclose(correlation(POSITIONS_M, CARRIER_HZ, -2.0, kappa), np.outer(wave, wave.conj()), rtol=0, atol=1e-10)


@pytest.mark.parametrize("kappa", [10, 100, 1e4])
def test_the_large_kappa_form_converges(kappa):
    arguments = POSITIONS_M, CARRIER_HZ, 0.7, kappa
    assert_allclose(large_kappa_correlation(*arguments), correlation(*arguments), rtol=0, atol=0.5 / kappa)


@pytest.mark.parametrize("width", [0.1, 0.7, 20])
def test_the_density_is_a_gaussian_integrated_along_rays(width):
    scatterer = stats.multivariate_normal([1, 0], width**2)
    radii = np.linspace(0, 1 + 10 * width, 4001)
    for angle in (0, 0.2, -1.3, 3):
        expected = integrate.simpson(radii * scatterer.pdf(np.outer(radii, [np.cos(angle), np.sin(angle)])), x=radii)
        assert_allclose(azimuth_density(np.array(angle), width), expected, rtol=1e-6, atol=1e-12)
    assert_allclose(2 * np.pi * azimuth_density(CIRCLE_RAD, width).mean(), 1, rtol=1e-10)


@pytest.mark.parametrize("width", [0.05, 0.3, 0.5, 1, 3, 100])
def test_kappa_fits_the_density_within_the_papers_two_hundredths_of_a_bit(width):
    exact = azimuth_density(CIRCLE_RAD, width) + 1e-300
    fitted = stats.vonmises.pdf(CIRCLE_RAD, kappa_of(width)) + 1e-300
    assert stats.entropy(fitted, exact, base=2) < 0.02
    assert stats.entropy(exact, fitted, base=2) < 0.031  # The paper's figure does not hold in this direction.


def test_kappa_has_the_right_limits():
    assert_allclose([kappa_of(1e-12), kappa_of(1e6)], [1e24, 1e-6 / np.sqrt(0.75)], rtol=1e-6)
