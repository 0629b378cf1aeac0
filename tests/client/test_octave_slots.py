"""Slots through examples/chanest_estimate.m. Octave makes each channel from its formula, and checks the reply."""

import re

import pytest

from tests.client.test_examples import octave
from tests.servers import ROOT

# Each port has a comb, two paths and an offset of its own. No two axes are equally long, unless both are 1.
CUSTOM = """
hz = 30e3 * (-24:23).';
times_s = 36e-6 * (0:symbols - 1);
toa_s = [200e-9; 1100e-9] + 100e-9 * (0:ports - 1);
offsets_hz = 150 * (1:ports);
gains = reshape((1:2 * antennas * ports) .^ 0.2 .* exp(1i * (1:2 * antennas * ports) .^ 2), 2, antennas, ports);
pilot_symbols = unique([1, symbols]);
reference = zeros(48, symbols, ports);
rand('seed', 1); randn('seed', 1);
data = complex(sign(randn(48, symbols, ports)), sign(randn(48, symbols, ports))) / sqrt(2);
data(:, pilot_symbols, :) = 0;
H = zeros(48, symbols, antennas, ports);
for p = 1:ports
  reference(p:ports:end, pilot_symbols, p) = exp(2i * pi * rand(48 / ports, numel(pilot_symbols)));
  spectra = exp(-2i * pi * hz * toa_s(:, p).') * gains(:, :, p);
  H(:, :, :, p) = reshape(spectra, 48, 1, antennas) .* exp(2i * pi * offsets_hz(p) * times_s);
end
noise = 1e-3 * complex(randn(48, symbols, antennas), randn(48, symbols, antennas)) / sqrt(2);
grid = sum(H .* reshape(reference + data, 48, symbols, 1, ports), 4) + noise;
signal = struct('type', 'custom', 'subcarrier_spacing_hz', 30e3, 'symbol_duration_s', 36e-6, 'reference', reference);
estimate = @(grid, varargin) chanest_estimate(url, grid, 'signal', signal, 'transmitters', 0:ports - 1, varargin{:});
"""


def check(server, checks, antennas=4, ports=3, symbols=7):
    return octave(f"url = '{server.url}'; antennas = {antennas}; ports = {ports}; symbols = {symbols};{CUSTOM}{checks}")


@pytest.mark.parametrize("antennas", [1, 4])
@pytest.mark.parametrize("ports", [1, 3])
@pytest.mark.parametrize("symbols", [1, 7])
def test_every_array_is_in_matlabs_order(server, antennas, ports, symbols):
    checks = """
    r = estimate(grid, 'estimator', 'scs-fri', 'num_paths', 2, 'noise_variance', 1e-6 * (1:antennas));
    assert(r.frequency_response, H, 0.01);
    assert(r.toa_s, toa_s, 3e-9);
    assert(r.amplitudes, gains, 0.02);
    assert(r.num_paths, 2 * ones(1, ports));
    assert(r.symbols, 0:symbols - 1);
    assert(r.noise_variance, 1e-6 * (1:antennas).', -1e-9);
    assert(r.snr_db, 10 * log10(reshape(mean(abs(H(:, 1, :, :)) .^ 2), antennas, ports) ./ r.noise_variance), 0.3);
    assert(r.frequency_offset_hz, merge(symbols > 1, offsets_hz, NaN(1, ports)), 3);
    assert(r.error_variance, zeros(symbols, antennas, ports), 1e-4);
    assert(r.crb.toa_std_s, zeros(2, ports), 3e-9);
    assert(r.crb.amplitude_std, zeros(2, antennas, ports), 0.02);
    assert(isempty(r.equalised) && isempty(r.evm_db));
    r = estimate(grid, 'output', struct('symbols', []));
    assert(r.frequency_response, complex(zeros(48, 0, antennas, ports)));
    assert(r.error_variance, zeros(0, antennas, ports));
    r = estimate(0 * grid);
    assert(r.toa_s, zeros(0, ports));
    assert(size(r.amplitudes), size(zeros(0, antennas, ports)));
    assert(r.first_arrival_s, NaN(1, ports));
    assert(r.snr_db, NaN(antennas, ports));
    assert(r.delay_resolution_s, NaN);
    """
    check(server, checks, antennas, ports, symbols)


def test_chosen_symbols_calibration_dead_antennas_and_the_data(server):
    checks = """
    r = estimate(grid, 'output', struct('symbols', 3, 'equalised', true), 'modulation', 'qpsk');
    assert(r.frequency_response, H(:, 4, :, :), 0.01);
    data(:, pilot_symbols, :) = complex(NaN, NaN);
    assert(r.equalised, data, 0.1);
    assert(r.evm_db < -30, true(1, ports));
    radio = exp(2i * pi * rand(48, antennas));
    assert(estimate(grid .* reshape(radio, 48, 1, []), 'calibration', radio).frequency_response, H, 0.01);
    assert(estimate(grid .* radio(:, 1), 'calibration', radio(:, 1).').frequency_response, H, 0.01);
    grid(:, :, 2) = NaN;
    r = estimate(single(1e-20 * grid), 'calibration', []);
    assert(1e20 * r.frequency_response(:, :, [1, 3, 4], :), H(:, :, [1, 3, 4], :), 0.01);
    assert(isnan(r.error_variance), repmat([false, true, false, false], symbols, 1, ports));
    """
    check(server, checks)


@pytest.mark.parametrize(("antennas", "ports"), [(5, 3), (1, 1)])
def test_the_receivers_arrays_are_in_matlabs_order(server, antennas, ports):
    checks = """
    data(:, pilot_symbols, :) = NaN;
    candidate = H .* (1 + 0.1 * reshape(1:ports, 1, 1, 1, []));
    r = estimate(grid, 'data', data, 'candidate', candidate, 'output', struct('equalised', true));
    assert(r.candidate_nmse_db, 20 * log10(0.1 * (1:ports)), 0.1);
    assert(r.evm_db < -30, true(1, ports));
    assert(isnan(r.equalised_variance), isnan(data));
    by_block = reshape(r.equalised_variance(:, 2:6, :), 12, 4, 5, ports);
    assert(r.sinr_db, -10 * log10(reshape(mean(mean(by_block, 1), 3), 4, ports)), 0.01);
    assert(size(r.common_phase_rad), [symbols, ports]);
    direction = exp(1i * (1:antennas).');
    grid = grid + 0.1 * exp(2i * pi * rand(48, symbols)) .* reshape(direction, 1, 1, []);
    r = estimate(grid, 'data', data, 'output', struct('noise_covariance', true));
    assert(r.noise_covariance, repmat(complex(0.01 * direction * direction'), 1, 1, 4), 0.004);
    """
    check(server, checks, antennas, ports)


def test_real_arrays_stay_what_they_are(server):
    # With a last axis of 2, in either order, a real array could pass for pairs of real and imaginary parts.
    checks = """
    signal.reference = true(48, 2);
    r = chanest_estimate(url, int16(cat(3, 3, -2) .* ones(48, 2)), 'id', 7, 'signal', signal);
    assert(r.frequency_response, complex(cat(3, 3, -2) .* ones(48, 2)), 1e-3);
    assert(r.id, 7);
    """
    check(server, checks)


def test_nr_with_two_layers_on_part_of_the_grid(server):
    # TS 38.211, 5.2.1 and 6.4.1.1, for slot 3 and the identity 17.
    checks = """
    sent = zeros(72, 14, 1, 2);
    for l = [2, 11]
      x = [1, zeros(1, 30); bitget(mod(2^17 * (14 * 3 + l + 1) * 35 + 34, 2^31), 1:31)];
      for n = 1:1672
        x(:, n + 31) = mod([x(1, n + 3) + x(1, n); sum(x(2, n:n + 3))], 2);
      end
      c = 1 - 2 * mod(sum(x(:, 1601:1672)), 2);
      sent(1:2:end, l + 1, 1, :) = complex(c(1:2:end), c(2:2:end)).' .* [ones(36, 1), (-1) .^ (0:35).'];
    end
    H = exp(-2i * pi * 30e3 * (-36:35).' * 300e-9) .* ones(1, 14) .* reshape([1, 0.5i, -1, 0.7, 1i, 0.4], 1, 1, 3, 2);
    grid = sum(H .* sent, 4) + 1e-3 * complex(randn(72, 14, 3), randn(72, 14, 3));
    signal = struct('type', 'nr-pusch', 'subcarrier_spacing_hz', 30e3, 'slot', 3, 'ports', [0, 1], ...
                    'dmrs_symbols', [2, 11], 'scrambling_id', 17, 'allocated_resource_blocks', 1:5);
    r = chanest_estimate(url, grid, 'signal', signal);
    H(1:12, :, :, :) = complex(NaN, NaN);
    assert(r.frequency_response, H, 0.01);
    assert(r.first_arrival_s, [300e-9, 300e-9], 2e-9);
    signal.slot = 4;
    r = chanest_estimate(url, grid, 'signal', signal);
    assert(any(strcmp({r.warnings.code}, 'reference_mismatch')));
    """
    check(server, checks)


def test_mistakes_are_explained(server):
    checks = """
    for mistake = {@() estimate(permute(grid, [3 2 1])), @() estimate(H), @() chanest_estimate(url, grid, signal)}
      try, mistake{1}(); catch failure, printf('%s %s\\n', failure.identifier, failure.message); end
    end
    """
    swapped, too_deep, unnamed = check(server, checks).splitlines()
    assert re.match(r"chanest:invalid_request grid has shape .* give it subcarriers x symbols x antennas", swapped)
    assert too_deep.startswith("chanest:invalid_request grid must be a numeric array of up to 3 dimensions")
    assert "chanest_estimate(url, grid, 'signal', signal, ...)" in unnamed


def test_the_documented_slot(server):
    code = re.findall(r"```matlab\n(.*?)```", (ROOT / "docs/client.md").read_text(), re.DOTALL)[1]
    assert octave(code.replace("http://127.0.0.1:8000", server.url)).split() == ["48", "4", "2", "2.5000e-07"]
