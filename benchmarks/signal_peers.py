"""Compare the NR reference signals with those of Sionna and py3gpp, and time them.

    python -m benchmarks.signal_peers

Both toolkits are optional: pip install py3gpp torch==2.13.0, and then sionna-no-rt.
"""

import itertools
import timeit
from collections.abc import Iterator
from functools import partial
from importlib.util import find_spec

import numpy as np

from app.numerics.types import Complexes
from app.phy.signals.registry import SIGNALS

Case = tuple[dict[str, object], Complexes]
"""A signal, and the [ports, symbols, subcarriers] pilots that a peer makes for it."""


def sionna_cases(rng: np.random.Generator) -> Iterator[Case]:
    """Every port before Release 18, with each count of CDM groups without data that leaves room for it."""
    from sionna.phy.nr import PUSCHConfig

    for config_type, length, prefix in itertools.product((1, 2), (1, 2), ("normal", "extended")):
        for free_groups in range(1, config_type + 2):
            for port in range(2 * (config_type + 1) * length):
                if port // 2 % (config_type + 1) >= free_groups:
                    continue
                slot, identity, n_scid, blocks = map(int, rng.integers([0, 0, 0, 1], [40, 2**16, 2, 274]))
                config = PUSCHConfig()
                carrier, dmrs = config.carrier, config.dmrs
                carrier.subcarrier_spacing, carrier.cyclic_prefix = 60, prefix
                carrier.n_size_grid, carrier.slot_number = blocks, slot
                config.symbol_allocation = [0, carrier.num_symbols_per_slot]
                dmrs.config_type, dmrs.length, dmrs.additional_position = config_type, length, 1
                dmrs.num_cdm_groups_without_data, dmrs.dmrs_port_set = free_groups, [port]
                dmrs.n_id, dmrs.n_scid = identity, n_scid
                signal = {
                    "type": "nr-pusch",
                    "subcarrier_spacing_hz": 60e3,
                    "cyclic_prefix": prefix,
                    "slot": slot,
                    "ports": [port],
                    "dmrs_symbols": config.dmrs_symbol_indices,
                    "config_type": config_type,
                    "dmrs_length": length,
                    "scrambling_id": identity,
                    "n_scid": n_scid,
                    "cdm_groups_without_data": free_groups,
                }
                yield signal, config.dmrs_grid.transpose(0, 2, 1)


def py3gpp_cases(rng: np.random.Generator) -> Iterator[Case]:
    """Port 1000, the only one that it has, on a part of the carrier."""
    import py3gpp

    for config_type, extra_symbols, _ in itertools.product((1, 2), range(4), range(5)):
        slot, identity, first, count = map(int, rng.integers([0, 0, 0, 1], [10, 2**16, 26, 27]))
        carrier, config = py3gpp.nrCarrierConfig(), py3gpp.nrPDSCHConfig()
        carrier.NSlot, config.NSizeBWP, config.PRBSet = slot, 52, list(range(first, first + count))
        dmrs = config.DMRS
        dmrs.DMRSConfigurationType, dmrs.DMRSAdditionalPosition, dmrs.NIDNSCID = config_type, extra_symbols, identity
        grid = np.zeros((1, 14, 624), complex)
        grid.flat[py3gpp.nrPDSCHDMRSIndices(carrier, config)] = py3gpp.nrPDSCHDMRS(config, carrier)
        signal = {
            "type": "nr-pdsch",
            "subcarrier_spacing_hz": 15e3,
            "slot": slot,
            "dmrs_symbols": np.flatnonzero(grid[0].any(axis=1)),
            "config_type": config_type,
            "scrambling_id": identity,
            "cdm_groups_without_data": 1,
            "allocated_resource_blocks": config.PRBSet,
        }
        yield signal, grid


def largest_difference(signal: dict[str, object], theirs: Complexes) -> float:
    reference = SIGNALS[str(signal["type"])].parse(signal).reference_for((1, *theirs.shape[1:]))
    ours = np.zeros_like(theirs)
    ours[:, reference.pilot_symbols] = reference.values
    return float(abs(ours - theirs).max())


def main() -> None:
    for name, cases in (("sionna", sionna_cases), ("py3gpp", py3gpp_cases)):
        if find_spec(name) is None:
            print(f"{name}: not installed")
            continue
        differences = list(itertools.starmap(largest_difference, cases(np.random.default_rng(0))))
        print(f"{name}: {len(differences)} slots, largest difference {max(differences):.1e}")
    spread = {"transform_precoding": True, "hopping": "group"}
    for name, fields, blocks in (("nr-pusch", {}, 273), ("nr-pusch", spread, 270), ("nr-srs", {}, 272)):
        signal = SIGNALS[name].parse({"type": name} | SIGNALS[name].example | fields)
        seconds = min(timeit.repeat(partial(signal.reference_for, (4, 14, 12 * blocks)), number=20, repeat=20)) / 20
        print(f"{name} {fields}, {blocks} blocks and 2 ports: {1e3 * seconds:.2f} ms")


if __name__ == "__main__":
    main()
