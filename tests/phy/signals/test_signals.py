"""What holds for every type: timing, refusals, near misses and the listing. Also `custom`."""

import json
import re

import numpy as np
import pytest
from jsonschema import validate
from numpy.testing import assert_allclose, assert_array_equal

from app.phy.signals.registry import SIGNALS, describe_signals
from tests.phy.signals.grids import (
    BLOCKS,
    DOUBLE,
    LTE,
    PDSCH,
    PUSCH,
    SPREAD,
    SRS,
    example,
    parsed,
    reference_of,
    refusal,
    sent,
    spread_out,
)
from tests.servers import ROOT

CUSTOM = {"type": "custom", "subcarrier_spacing_hz": 1e3, "symbol_duration_s": 1.25e-3}
CSI_RS, PRS, LTE_PUSCH, LTE_SRS = map(example, ("nr-csi-rs", "nr-prs", "lte-pusch", "lte-srs"))
PILOTS = {"re": [[[1, 0, 0], [0, 0, 0], [0, 0, 2]]], "im": [[[0, 0, -1], [0, 0, 0], [0, 0, 0]]]}


@pytest.mark.parametrize(
    ("signal", "prefixes", "length"),
    [  # In samples at 30.72 MHz: TS 38.211, 5.3.1.
        (LTE, ([160] + [144] * 6) * 2, 2048),
        (LTE | {"cyclic_prefix": "extended"}, [512] * 12, 2048),
        (PUSCH | {"subcarrier_spacing_hz": 15e3}, ([160] + [144] * 6) * 2, 2048),
        (PUSCH, [88] + [72] * 13, 1024),
        (PUSCH | {"subcarrier_spacing_hz": 60e3, "cyclic_prefix": "extended"}, [128] * 12, 512),
    ],
)
def test_symbols_are_timed_by_their_prefixes(signal, prefixes, length):
    reference, ends = reference_of(signal, 6, len(prefixes)), np.cumsum(np.add(prefixes, length))
    assert_allclose(reference.times_s * 30.72e6, ends - ends[0], rtol=1e-12)
    assert_allclose(reference.prefix_s * 30.72e6, prefixes[1], rtol=1e-12)


def test_a_custom_signal_is_taken_as_given():
    reference = parsed(CUSTOM | {"reference": PILOTS}).reference_for((2, 3, 3))
    assert_array_equal(reference.pilot_symbols, [0, 2])
    assert_array_equal(reference.values, [[[1, 0, -1j], [0, 0, 2]]])
    assert_array_equal(reference.is_data, [[0, 1, 0], [1, 1, 1], [1, 1, 0]])
    assert_array_equal(reference.subcarriers, [-1, 0, 1])
    assert_allclose([*reference.times_s, reference.prefix_s], [0, 1.25e-3, 2.5e-3, 0.25e-3], rtol=1e-12)


def test_custom_signals_share_a_key_only_if_equal():
    def key(reference):
        return parsed(CUSTOM | {"reference": reference}).cache_key

    row, empty = [1, 0, -1], [0, 0, 0]
    assert key([row, empty]) == key([[[1.0, -0.0, -1.0], empty]])
    assert len({key(rows) for rows in ([row, empty], [empty, row], [row], [row[::-1], empty])}) == 4


def test_the_schema_of_a_custom_reference_takes_complex_numbers():
    validate(CUSTOM | {"reference": PILOTS}, SIGNALS["custom"].model_json_schema())


@pytest.mark.parametrize("entry", describe_signals(), ids=lambda entry: entry["name"])
def test_each_listed_example_fits_its_schema_and_its_grid(entry):
    entry = json.loads(json.dumps(entry))
    validate(entry["example"], entry["parameters"])
    signal = parsed(entry["example"])
    assert list(signal.reference_for((1, *entry["example_shape"])).is_data.shape) == entry["example_shape"]
    assert set(signal.likely_fields) <= set(entry["parameters"]["properties"])


def test_the_manual_has_a_working_example_and_every_field_of_each_type():
    text = (ROOT / "docs/signals.md").read_text()
    examples = [parsed(json.loads(block)) for block in re.findall(r"```json\n(.*?)```", text, re.DOTALL)]
    assert {signal.type for signal in examples} == set(SIGNALS)
    assert [name for model in SIGNALS.values() for name in model.model_fields if f"`{name}`" not in text] == []


@pytest.mark.parametrize(
    ("signal", "field", "words"),
    [
        (PUSCH | {"slot": 20}, "slot", "0 to 19"),
        (PUSCH | {"cyclic_prefix": "extended"}, "cyclic_prefix", "60000"),
        (PUSCH | {"ports": [0, 4]}, "ports", "holds 4, but should hold 0 to 3, or Release 18's 8 to 11"),
        (PDSCH | DOUBLE | {"ports": [1024], "config_type": 2}, "ports", "holds 1024, but should hold 0 to 11"),
        (PDSCH | {"ports": [-1000]}, "ports", "holds -1000"),
        (PDSCH | {"ports": [2000]}, "ports", "holds 2000"),
        (PDSCH | {"ports": [1001, 1]}, "ports", "1001 is the same as 1"),
        (PUSCH | DOUBLE | {"ports": [8]}, "ports", "custom"),
        (PUSCH | {"ports": [2], "cdm_groups_without_data": 1}, "cdm_groups_without_data", "should be 2"),
        (PUSCH | {"dmrs_symbols": [2, 14]}, "dmrs_symbols", "0 to 13"),
        (PUSCH | {"dmrs_length": 2}, "dmrs_symbols", "pairs"),
        (PUSCH | {"allocated_symbols": [2, 3]}, "dmrs_symbols", "holds 11"),
        (PUSCH | {"allocated_symbols": [2, 11, 14]}, "allocated_symbols", "0 to 13"),
        (PUSCH | {BLOCKS: [-1]}, BLOCKS, "0 to 274"),
        (PUSCH | {BLOCKS: [8]}, "grid", "108 to 3300 subcarriers"),
        (PUSCH | {"hopping": "group"}, "hopping", "without transform_precoding"),
        (PDSCH | {"transform_precoding": True}, "transform_precoding", "not a known field"),
        (SPREAD | {"low_papr": True}, "low_papr", "custom"),
        (SPREAD | {"ports": [8]}, "ports", "Release 18"),
        (SPREAD | {"config_type": 2}, "config_type", "should be 1"),
        (SPREAD | {"n_scid": 1}, "n_scid", "should be 0"),
        (SPREAD | {"cdm_groups_without_data": 1}, "cdm_groups_without_data", "should be 2"),
        (SPREAD | {"scrambling_id": 1008}, "scrambling_id", "0 to 1007"),
        (SPREAD | {BLOCKS: [0, 2]}, BLOCKS, "skips 1"),
        (SPREAD | {BLOCKS: np.r_[:7]}, BLOCKS, "such as 6 or 8"),
        (SRS | {"srs_symbols": [14]}, "srs_symbols", "0 to 13"),
        (SRS | {"comb_offset": 2}, "comb_offset", "0 to 1"),
        (SRS | {"comb_offset": [0, 1]}, "comb_offset", "as many as cyclic_shifts"),
        (SRS | {"comb_size": 8, "cyclic_shifts": 6}, "cyclic_shifts", "0 to 5"),
        (SRS | {"cyclic_shifts": [0, 1, 5], "ports_per_user": 2}, "cyclic_shifts", "users 1 and 2 both on shift 5"),
        (SRS | {BLOCKS: [0, 1, 3, 4]}, BLOCKS, "skips 2"),
        (SRS | {BLOCKS: np.r_[:6], "comb_size": 8}, BLOCKS, "steps of 4"),
        (SRS | {BLOCKS: np.r_[:273]}, BLOCKS, "1 to 272"),
        (CSI_RS | {"density": 0.5}, "density", "should be 1 in row 4"),
        (CSI_RS | {"odd_blocks": True}, "odd_blocks", "density 0.5"),
        (CSI_RS | {"first_subcarriers": 2}, "first_subcarriers", "multiple of 4 from 0 to 8"),
        (CSI_RS | {"row": 6}, "first_subcarriers", "should list 4 in row 6"),
        (CSI_RS | {"first_symbols": [3, 9]}, "first_symbols", "should list 1"),
        (CSI_RS | {"row": 5, "first_symbols": 13}, "first_symbols", "0 to 12"),
        (CSI_RS | {"row": 14, "first_subcarriers": [0, 2, 4], "first_symbols": [3, 4]}, "first_symbols", "2 or more"),
        (CSI_RS | {"ports": [3004]}, "ports", "0 to 3"),
        (CSI_RS | {"ports": [1, 3001]}, "ports", "3001 is the same as 1"),
        (CSI_RS | {"row": 2, "density": 0.5, BLOCKS: [1, 3]}, "grid", "no allocated block that is even"),
        (PRS | {"sequence_id": 4096}, "sequence_id", "0 to 4095"),
        (PRS | {"sequence_id": [1, 2]}, "comb_offset", "as many as sequence_id"),
        (PRS | {"comb_offset": 4}, "comb_offset", "0 to 3"),
        (PRS | {"prs_symbols": [4, 5]}, "prs_symbols", "1 or 4 or 12"),
        (PRS | {"prs_symbols": [4, 5, 6, 8]}, "prs_symbols", "skips 7"),
        (LTE_PUSCH | {BLOCKS: np.r_[:7]}, BLOCKS, "such as 6 or 8"),
        (LTE_PUSCH | {BLOCKS: [0, 2]}, BLOCKS, "skips 1"),
        (LTE_PUSCH | {"frequency_hopping_offset": 2}, BLOCKS, "is required"),
        (LTE_PUSCH | {"dci_cyclic_shifts": 8}, "dci_cyclic_shifts", "0 to 7"),
        (LTE_PUSCH | {"dci_cyclic_shifts": [0, 2], "layers_per_user": 4}, "dci_cyclic_shifts", "same shift and cover"),
        (LTE_SRS | {BLOCKS: np.r_[:6]}, BLOCKS, "multiple of 4"),
        (LTE_SRS | {"srs_symbols": 6}, "srs_symbols", "7 to 13"),
        (LTE_SRS | {"comb_size": 8}, "comb_size", "2, 4"),
        (LTE_SRS | {"comb_size": 4, "ports_per_user": 4}, "ports_per_user", "1, 2"),
        (LTE | {"ports": [4]}, "ports", "0 to 3"),
        (LTE | {"ports": [2], "cell_ports": 2}, "ports", "0 to 1"),
        (CUSTOM | {"reference": [1, 1, 1]}, "reference", "[ports][symbols][subcarriers]"),
        (CUSTOM | {"reference": [[1, None, 1]]}, "reference", "missing"),
        (CUSTOM | {"reference": [[[1, 1, 1]], [[0, 0, 0]]]}, "reference", "port 1"),
        (CUSTOM | {"reference": PILOTS, "symbol_duration_s": 0.9e-3}, "symbol_duration_s", "0.001"),
        (CUSTOM | {"reference": PILOTS}, "grid", "3 symbols and 3 subcarriers"),
    ],
)
def test_a_refusal_names_the_field_and_what_was_expected(signal, field, words):
    error = refusal(signal)
    assert error.field == field
    assert words in error.message


@pytest.mark.parametrize(
    ("signal", "shape", "words"),
    [
        (PUSCH, (4, 11, 96), "12 to 14 symbols"),
        (PUSCH | {"allocated_symbols": np.r_[:14]}, (4, 13, 96), "with 14 symbols"),
        (PUSCH, (4, 14, 100), "steps of 12"),
        (PUSCH, (96, 14, 4), "MATLAB"),
        (PUSCH, (1, 96, 14), "MATLAB"),
        (PUSCH, (4, 96, 14), "swapped"),
        (SPREAD, (4, 14, 3276), "273 blocks, but transform_precoding needs a product of 2s, 3s and 5s, such as 270."),
        (SRS, (4, 14, 3276), BLOCKS),
        (SRS, (4, 2, 96), "srs_symbols [12, 13]"),
        (LTE_PUSCH, (1, 14, 132), "such as 10 or 12"),
        (LTE_PUSCH, (1, 7, 120), "11 to 14 symbols"),
        (LTE_SRS, (1, 14, 1200), BLOCKS),
        (CSI_RS, (1, 5, 96), "6 to 14 symbols"),
        (LTE, (1, 14, 301), "unused subcarrier"),
    ],
)
def test_a_grid_that_does_not_suit_is_refused(signal, shape, words):
    error = refusal(signal, shape)
    assert error.field == "grid"
    assert words in error.message


def test_precoding_takes_exactly_the_block_counts_of_a_mixed_radix_dft():
    smooth = {2**a * 3**b * 5**c for a in range(9) for b in range(6) for c in range(4)}
    for blocks in range(1, 276):
        if blocks in smooth:
            assert np.count_nonzero(reference_of(SPREAD, blocks).values) == 12 * blocks
        else:
            assert refusal(SPREAD, (1, 14, 12 * blocks)).field == "grid"


@pytest.mark.parametrize(
    ("given", "meant", "label"),
    [
        (PUSCH, {"slot": 4}, "slot 4"),
        (PUSCH, {"slot": 13}, "slot 13"),
        (PUSCH, {"n_scid": 1}, "n_scid 1"),
        (PUSCH | {"dmrs_symbols": [3, 12]}, {"dmrs_symbols": [2, 11]}, "dmrs_symbols [2, 11]"),
        (PDSCH | {"start_resource_block": 9}, {"start_resource_block": 0}, "start_resource_block 0"),
        (PDSCH | {"ports": [0, 2]}, {"low_papr": True}, "low_papr true"),
        (PUSCH, {"transform_precoding": True}, "transform_precoding true"),
        (SPREAD, {"transform_precoding": False}, "transform_precoding false"),
        (SPREAD, {"hopping": "group"}, 'hopping "group"'),
        (SPREAD, {"scrambling_id": 5}, "scrambling_id 5"),
        (SPREAD | {"hopping": "group"}, {"slot": 2}, "slot 2"),
        (SRS, {"sequence_id": 918}, "sequence_id 918"),
        (SRS | {"comb_size": 4}, {"comb_offset": 2}, "comb_offset [2]"),
        (SRS, {"cyclic_shifts": 3}, "cyclic_shifts [3]"),
        (SRS, {"srs_symbols": [11, 12]}, "srs_symbols [11, 12]"),
        (SRS | {"hopping": "group"}, {"slot": 0}, "slot 0"),
        (CSI_RS | {"first_subcarriers": 0}, {"first_subcarriers": 8}, "first_subcarriers [8]"),
        (CSI_RS | {"row": 3, "density": 0.5}, {"odd_blocks": True}, "odd_blocks true"),
        (CSI_RS, {"first_symbols": 4}, "first_symbols [4]"),
        (PRS | {"start_resource_block": 3}, {"start_resource_block": 0}, "start_resource_block 0"),
        (PRS, {"slot": 9}, "slot 9"),
        (LTE_PUSCH, {"subframe": 5}, "subframe 5"),
        (LTE_PUSCH, {"hopping": "group"}, 'hopping "group"'),
        (LTE_SRS, {"comb_offset": 0}, "comb_offset [0]"),
        (LTE_SRS | {"hopping": "group"}, {"subframe": 5}, "subframe 5"),
        (LTE, {"subframe": 9}, "subframe 9"),
        (LTE, {"cell_id": 300}, "cell_id 300"),
    ],
)
def test_one_near_miss_explains_a_slip(given, meant, label):
    truth = sent(given | meant, 8)
    misses = {name: spread_out(signal.reference_for((1, 14, 96))) for name, signal in parsed(given).near_misses()}
    assert [name for name, grid in misses.items() if np.allclose(grid, truth)] == [label]
