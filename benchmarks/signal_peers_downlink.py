"""Compare the downlink's PT-RS and CSI-RS with those of NeoRadium and py3gpp.

    python -m benchmarks.signal_peers_downlink

Both toolkits are optional: pip install neoradium py3gpp.
"""

import itertools
from collections.abc import Iterator
from importlib import import_module
from importlib.util import find_spec
from typing import Any, NamedTuple

import numpy as np

from app.numerics.types import Booleans, Complexes
from app.phy.signals.registry import SIGNALS


class Case(NamedTuple):
    signal: dict[str, object]
    pilots: Complexes  # [ports, symbols, subcarriers] of the kind compared, as the peer makes them.
    is_data: Booleans | None = None  # [symbols, subcarriers] where every layer has data, if the peer says.


def neoradium_ptrs(peer: Any, rng: np.random.Generator) -> Iterator[Case]:
    """Every port that can have a PT-RS, at every offset and density, beside a second layer.

    The peer counts the blocks from the bandwidth part's first, and the standard counts only the allocated ones. So the
    allocation starts there and has no gap.
    """
    for config_type, offset, time_density, frequency_density in itertools.product((1, 2), range(4), (1, 2, 4), (2, 4)):
        count = 2 * (config_type + 1)
        for port in (*range(count), *range(2 * count, 3 * count)):
            slot, identity, rnti, start, first = map(int, rng.integers(0, [20, 2**16, 2**16, 50, 3]))
            length = int(rng.integers(1, 3))
            blocks = list(range(rng.integers(1, 13)))
            ports = [port, port ^ 1]
            tracked = ports[: rng.integers(1, 3)]
            carrier = peer.Carrier(startRb=start, numRbs=12, spacing=30)
            carrier.slotNo = slot
            pdsch = peer.PDSCH(
                carrier.curBwp, numLayers=2, portSet=ports, prbSet=blocks, symStart=first, symLen=14 - first, rnti=rnti
            )
            pdsch.setDMRS(
                configType=config_type,
                enhanced=port >= count,
                symbols=length,
                additionalPos=int(rng.integers(4 // length)),
                nIDs=[identity],
                numCdmGroupsWithoutData=config_type + 1,
            )
            pdsch.setPTRS(timeDensity=time_density, freqDensity=frequency_density, reOffset=offset, portSet=tracked)
            grid = pdsch.initGrid()
            pilots, is_data = np.zeros((2, 14, 144), complex), np.zeros((2, 14, 144), bool)
            pilots[..., : 12 * len(blocks)] = grid.grid
            pilots[:, pdsch.dmrs.symSet] = 0
            is_data[pdsch.dataIndices] = True
            ptrs = {
                "rnti": rnti,
                "time_density": time_density,
                "frequency_density": frequency_density,
                "resource_element_offset": offset,
                "ports": tracked,
                "power_db": 3,  # The peer takes the standard's rounded figure for two layers.
            }
            signal = {
                "type": "nr-pdsch",
                "subcarrier_spacing_hz": 30e3,
                "slot": slot,
                "ports": ports,
                "config_type": config_type,
                "dmrs_length": length,
                "dmrs_symbols": pdsch.dmrs.symSet.tolist(),
                "scrambling_id": identity,
                "start_resource_block": start,
                "allocated_resource_blocks": blocks,
                "allocated_symbols": list(range(first, 14)),
                "ptrs": ptrs,
            }
            yield Case(signal, pilots, is_data.all(axis=0))


def py3gpp_ptrs(peer: Any, rng: np.random.Generator) -> Iterator[Case]:
    """Port 1000, the only one that it has, on a part of the carrier."""
    choices = itertools.product((1, 2), range(4), (1, 2, 4), (2, 4), range(4))
    for config_type, offset, time_density, frequency_density, extra_symbols in choices:
        slot, identity, first, count, rnti = map(int, rng.integers([0, 0, 0, 4, 0], [10, 2**16, 26, 27, 2**16]))
        carrier, config = peer.nrCarrierConfig(), peer.nrPDSCHConfig()
        carrier.NSlot, config.NSizeBWP, config.PRBSet = slot, 52, list(range(first, first + count))
        config.RNTI, config.EnablePTRS, dmrs, ptrs = rnti, 1, config.DMRS, config.PTRS
        dmrs.DMRSConfigurationType, dmrs.DMRSAdditionalPosition, dmrs.NIDNSCID = config_type, extra_symbols, identity
        ptrs.TimeDensity, ptrs.FrequencyDensity, ptrs.REOffset = time_density, frequency_density, f"{offset:02b}"
        pilots = np.zeros((1, 14, 624), complex)
        pilots.flat[peer.nrPDSCHPTRSIndices(carrier, config)] = peer.nrPDSCHPTRS(carrier, config)
        signal = {
            "type": "nr-pdsch",
            "subcarrier_spacing_hz": 15e3,
            "slot": slot,
            "dmrs_symbols": np.unique(peer.nrPDSCHDMRSIndices(carrier, config) // 624),
            "config_type": config_type,
            "scrambling_id": identity,
            "allocated_resource_blocks": config.PRBSet,
            "ptrs": {
                "rnti": rnti,
                "time_density": time_density,
                "frequency_density": frequency_density,
                "resource_element_offset": offset,
            },
        }
        yield Case(signal, pilots)


def neoradium_csi_rs(peer: Any, rng: np.random.Generator) -> Iterator[Case]:
    """Every row and density, as the peer picks them from the RRC's fields.

    The peer starts each sequence at the grid's first block and has no odd blocks. In row 2 at density 0.5 it rounds the
    sequence's step down to 0, so that one is left out.
    """
    # Ports, ports in a CDM group, and the bitmap's length and set bits.
    rows = [(1, 1, 4, 1), (1, 1, 12, 1), (2, 2, 6, 1), (4, 2, 3, 1), (4, 2, 6, 1), (8, 2, 6, 4), (8, 2, 6, 2)]
    rows += [(8, 4, 6, 2), (12, 2, 6, 6), (12, 4, 6, 3), (16, 2, 6, 4), (16, 4, 6, 4)]
    rows += [(ports, size, 6, ports // 8) for ports in (24, 32) for size in (2, 4, 8)]
    for (ports, size, length, count), trial in itertools.product(rows, range(6)):
        slot, identity, first, gap, blocks = map(int, rng.integers([0, 0, 0, 2, 24], [20, 1024, 6, 8, 60]))
        density = 3 if length == 4 else 0.5 if trial % 2 and ports in (2, 16, 24, 32) else 1
        bitmap = "".join(rng.permutation(["1"] * count + ["0"] * (length - count)))
        symbols = [first, first + gap] if ports >= 24 and size < 8 else [first]
        carrier = peer.Carrier(startRb=0, numRbs=blocks, spacing=30)
        carrier.slotNo = slot
        resource = peer.CsiRs(
            numPorts=ports,
            cdmSize=size,
            density=density,
            freqMap=bitmap,
            symbols=symbols,
            scramblingID=identity,
            offset=slot % 4,
        )
        peer.CsiRsSet("NZP", carrier.curBwp, csiRsList=[resource], period=4)
        rows_of_grid, columns, values = resource.getResources()
        pilots = np.zeros((ports, 14, 12 * blocks), complex)
        pilots[:, rows_of_grid, columns] = values
        signal = {
            "type": "nr-csi-rs",
            "subcarrier_spacing_hz": 30e3,
            "slot": slot,
            "row": resource.row,
            "scrambling_id": identity,
            "first_symbols": symbols,
            "first_subcarriers": resource.ks,
            "density": density,
        }
        yield Case(signal, pilots)


def largest_difference(case: Case) -> float:
    """1 or more if the data lies elsewhere."""
    reference = SIGNALS[str(case.signal["type"])].parse(case.signal).reference_for((1, *case.pilots.shape[1:]))
    ours = np.zeros_like(case.pilots) if reference.tracking is None else reference.tracking
    if "ptrs" not in case.signal:
        ours[:, reference.pilot_symbols] = reference.values
    is_misplaced = case.is_data is not None and (reference.is_data != case.is_data).any()
    return max(float(abs(ours - case.pilots).max()), float(is_misplaced))


def main() -> None:
    np.seterr(over="ignore")  # NeoRadium's seeds wrap in 32 bits, which does them no harm.
    for name, peer, cases in (
        ("PT-RS", "neoradium", neoradium_ptrs),
        ("PT-RS", "py3gpp", py3gpp_ptrs),
        ("CSI-RS", "neoradium", neoradium_csi_rs),
    ):
        if find_spec(peer) is None:
            print(f"{name}, {peer}: not installed")
            continue
        differences = list(map(largest_difference, cases(import_module(peer), np.random.default_rng(0))))
        print(f"{name}, {peer}: {len(differences)} slots, largest difference {max(differences):.1e}")


if __name__ == "__main__":
    main()
