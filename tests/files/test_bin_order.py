"""An FFT's bins must not pass for subcarriers, nor subcarriers for bins."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from benchmarks.sample_files import table, written
from tests.channels import gaussian, vectors
from tests.files.reading import read, refusal, warned

SPACING = {"subcarrier_spacing_hz": 312.5e3}
DELAYS_S = [130e-9, 570e-9]
BANDS = {
    "Wi-Fi": (np.r_[1:27, -26:0], 64),
    "Wi-Fi, 80 MHz": (np.r_[2:123, -122:-1], 256),
    "LTE": (np.r_[1:451, -450:0], 1536),
    "NR": (np.r_[0:306, -306:0], 1024),
}
COMBS = {"rising": (np.r_[-26:0, 1:27], 64), "a comb": (np.r_[-299:300:6], 1024)}


def response(tones):
    return vectors(312.5e3 * tones, DELAYS_S) @ [1, 0.5j]


@pytest.mark.parametrize("first", [0, 1])
@pytest.mark.parametrize(("tones", "size"), (BANDS | COMBS).values(), ids=BANDS | COMBS)
def test_listed_bins(tones, size, first, estimate):
    values, bins = response(tones), tones % size + first
    for content in (table("bin,re,im", bins, values.real, values.imag), written(np.savez, h=values, subcarriers=bins)):
        assert f"--param indexing=fft and --param fft_size={size}" in refusal(content, layout=SPACING)
        assert_allclose(read(content, layout=SPACING | {"indexing": "signed"})[0]["layout"]["subcarriers"], bins)
    (request,) = read(content, layout=SPACING | {"indexing": "fft", "fft_size": size})
    assert_allclose(estimate(request | {"delay_window_s": [100e-9, 600e-9]})["toa_s"][0], DELAYS_S, atol=1e-12)


@pytest.mark.parametrize("null", [0, np.nan, 0.03])
@pytest.mark.parametrize(("tones", "size"), BANDS.values(), ids=BANDS)
def test_a_whole_fft(tones, size, null, rng):
    bins = null * gaussian(rng, size)
    bins[tones] = response(tones)
    layout = SPACING | {"start": -size // 2}
    assert f"--start 0, --param indexing=fft and --param fft_size={size}" in refusal(
        written(np.save, bins), layout=layout
    )
    assert "FFT" in refusal(table("k,re,im", np.arange(size), bins.real, bins.imag), layout=SPACING)
    assert warned(written(np.save, np.fft.fftshift(bins)), layout=layout) == []


@pytest.mark.parametrize(
    "tones", [np.r_[0:64], np.r_[0:32, 33:64], np.r_[0:12, 36:64], np.r_[12:24, 40:52], np.r_[0:36, 72:108]], ids=len
)
def test_other_allocations_are_read_as_they_are_numbered(tones):
    (request,) = read(written(np.savez, h=response(tones), subcarriers=tones), layout=SPACING)
    assert_allclose(request["layout"]["subcarriers"], tones)


def test_a_fade_in_the_middle_is_no_guard(rng):
    tones = np.arange(-32, 32)
    for _ in range(200):
        values = vectors(312.5e3 * tones, [0, rng.uniform(20e-9, 300e-9)]) @ [1, -1]
        values += 10 ** rng.uniform(-3, -1) * gaussian(rng, 64)
        assert warned(written(np.save, values), layout=SPACING | {"start": -32}) == []


@pytest.mark.parametrize("tones", [np.r_[1:27, -26:0], np.r_[0:32, -32:0], np.r_[0:300, -300:0]], ids=len)
def test_swapped_halves_with_no_guards_and_no_numbers(tones, rng):
    values, layout = response(tones) + 0.02 * gaussian(rng, len(tones)), SPACING | {"start": -len(tones) // 2}
    assert warned(written(np.save, values), layout=layout) == ["maybe_fft_order"]
    assert warned(written(np.save, response(np.arange(len(tones)))), layout=layout) == []
