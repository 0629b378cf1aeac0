"""One pass over some families of ports: their Doppler, their profiles, and the channels of all together."""

from collections import defaultdict
from collections.abc import Callable
from functools import partial

import numpy as np

from app.estimators.observation import Observation
from app.estimators.protocol import Estimate
from app.numerics.angles.looks import Looks
from app.numerics.types import Booleans, Complexes, Floats
from app.receiver.estimating import run_estimator
from app.receiver.joint.family_fit import FamilyFit, Isolated, Spectra, fit_family, with_array
from app.receiver.joint.solver import Weighting, solve_jointly
from app.receiver.ports.families import Family
from app.receiver.settings import Memory, Receiver
from app.receiver.time.doppler import estimate_doppler
from app.receiver.time.snapshots import Snapshots, snapshots_of
from app.signal_model.doppler import CfoAndDoppler
from app.signal_model.pilots import Pilots


class Pass:
    """What the first passes over the pilots and a refit on the whole grid have in common.

    Attributes:
        fits: For each family.
        variance: [rows] of the noise, on an element of weight one.
        residual: [rows, elements]; of use only where a port sends.
        dof: The degrees of freedom that the fit has taken from each row, or zero if that is not known.
    """

    variance: Floats

    def __init__(
        self, pilots: Pilots, families: list[Family], is_used: Booleans, receiver: Receiver, memory: Memory | None
    ) -> None:
        self._pilots, self._families, self._is_used = pilots, families, is_used
        self._receiver, self._earlier = receiver, memory
        self._mean_weights = np.ones(len(pilots.values))  # Noise over this, if it were even, would do as much harm.
        self._weigh: Callable[[Complexes], Complexes] | None = None  # Weights a [rows, elements] residual.
        self._mixes_rows = False  # Whether that does.
        self._pulls: list[Complexes] | None = None  # For each family, as in `Weighting`.
        self._least_weight = 1.0  # Likewise.
        self._weighting = Weighting()  # Of the last solution.
        self._remembered: dict[tuple[int, int], object] = {}
        self.fits: list[FamilyFit] = []

    @property
    def memory(self) -> Memory | None:
        if self._earlier is None:
            return None
        return Memory(self._remembered, {each.family.transmitter: each.doppler for each in self.fits})

    def use_array(self, looks: Looks) -> None:
        """A last pass."""
        self.fits = [
            with_array(plain, isolated, looks, self._receiver, partial(self._first_mode, plain.family))
            for plain, isolated in zip(self.fits, self._isolated(), strict=True)
        ]

    def _isolated(self) -> list[Isolated]:
        return self._beside([each.channel for each in self.fits], self.residual)

    def _beside(self, channels: list[Complexes], residual: Complexes) -> list[Isolated]:
        """From each family's channel, and what they all leave."""
        weighted = residual if self._weigh is None else self._weigh(residual)
        rests = [family.matched(weighted) for family in self._families]
        if self._pulls is not None:
            rests = [rest - pull for rest, pull in zip(rests, self._pulls, strict=True)]
        return [Isolated(*each) for each in zip(channels, rests, strict=True)]

    def _fit_families(self, isolated: list[Isolated]) -> None:
        dopplers, noise = self._dopplers(isolated), self.variance / self._mean_weights
        self.fits = []
        for family, own in zip(self._families, isolated, strict=True):
            doppler, first_mode = dopplers[family.transmitter], partial(self._first_mode, family)
            self.fits.append(fit_family(family, own, doppler, noise, self._pilots.pattern, self._receiver, first_mode))

    def _dopplers(self, isolated: list[Isolated]) -> dict[int, CfoAndDoppler]:
        """By transmitter."""
        pattern = self._pilots.pattern
        snapshots: dict[int, list[Snapshots]] = defaultdict(list)
        for family, own in zip(self._families, isolated, strict=True):
            snapshots[family.transmitter] += snapshots_of(family, pattern.times_s, own.matched(family), self.variance)
        earlier = self._earlier.dopplers if self._earlier else {}
        known = self._pilots.offsets
        return {
            key: estimate_doppler(own, pattern.spacing_hz, earlier.get(key), known.get(key))
            for key, own in snapshots.items()
        }

    def _first_mode(self, family: Family, observation: Observation) -> Estimate:
        """Only the transmitters that were asked for are remembered."""
        if self._earlier is None or family.transmitter >= len(self._pilots.transmitters):
            estimate, _ = run_estimator(self._receiver, observation)
            return estimate
        kin = [each.ports for each in self._families if each.transmitter == family.transmitter]
        key = family.transmitter, kin.index(family.ports)
        estimate, self._remembered[key] = run_estimator(self._receiver, observation, self._earlier, key)
        return estimate

    def _solve(self) -> float:
        """Solve the families that have taps together, and find the residual. Returns `Solution.start_error`."""
        self.residual, self.dof = self._pilots.values * self._is_used, 0.0
        for each in self.fits:
            if each.taps is None:
                each.family.take_out(self.residual, each.channel)
        all_taps = {index: each.taps for index, each in enumerate(self.fits) if each.taps is not None}
        if not all_taps:
            return 0.0
        deviations = np.sqrt(self.variance / self._mean_weights)[:, None]
        sizes, wanted = deviations[..., None, None], self._receiver.subcarriers
        starts = [self.fits[index].spectra.on_pilots * (1 / sizes) for index in all_taps]
        weighting = Weighting(mixes_rows=self._mixes_rows, least_weight=self._least_weight)
        if (weigh := self._weigh) is not None:
            scales = 1 / (deviations * self._mean_weights[:, None])
            weighting = weighting._replace(weigh=lambda values: weigh(values * deviations) * scales)
        if self._pulls is not None:
            weighting = weighting._replace(pulls=[self._pulls[index] * (1 / sizes) for index in all_taps])
        solution = solve_jointly(list(all_taps.values()), starts, self.residual * (1 / deviations), weighting)
        self._weighting = weighting
        for (index, taps), amplitudes, on_pilots in zip(
            all_taps.items(), solution.amplitudes, solution.spectra, strict=True
        ):
            test, errors = self.fits[index].estimate.residual_test, deviations[..., None] ** 2 * taps.errors(wanted)
            errors[..., 0] += (test.inside + test.outside).reshape(errors.shape[:2])
            spectra = Spectra(on_pilots * sizes, errors, partial(taps.spectra, amplitudes * sizes, wanted))
            self.fits[index] = self.fits[index]._replace(spectra=spectra)
        self.residual = solution.residual * deviations
        self.dof = sum(taps.dof.sum() for taps in all_taps.values())
        return solution.start_error
