"""The Wiener filter for a delay profile."""

from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from app.errors import RequestError
from app.estimators.lowpass import LinearFilter, filtered
from app.estimators.observation import Observation
from app.estimators.protocol import Estimate, Options
from app.numerics.linear.wiener import SmoothProfile, TapProfile
from app.wire.fields import Named, Real, RealVector
from app.wire.model import FieldError

_MOST_TAPS = 512
_DECAYS_KEPT = 25  # Later than this, an exponential profile is below -108 dB.
_FIELDS_OF = {"even": (), "exponential": ("rms_delay_spread_s", "start_s"), "given": ("delays_s", "powers_db")}


class LmmseOptions(Options):
    profile: Annotated[Literal["even", "exponential", "given"], Named] | None = None
    """The power over delay. By default the other options imply it; with none it is even over the window."""
    rms_delay_spread_s: Annotated[float, Field(strict=True, ge=1e-15, le=1e9)] | None = None
    """The exponential profile's time constant."""
    start_s: Real | None = None
    """Where the exponential profile starts: 0 by default, or the window's start if 0 is not inside it."""
    delays_s: RealVector | None = None
    """The given profile's taps, inside the window."""
    powers_db: RealVector | None = None
    """Their relative powers; equal by default."""

    @property
    def kind(self) -> str:
        implied = (kind for kind, names in _FIELDS_OF.items() if self.model_fields_set & set(names))
        return self.profile or next(implied, "even")

    @model_validator(mode="after")
    def _check_profile(self) -> Self:
        own = _FIELDS_OF[self.kind]
        if strangers := sorted(self.model_fields_set - {"profile", *own}):
            raise FieldError(strangers[0], f"does not belong to the {self.kind} profile")
        if own and getattr(self, own[0]) is None:
            raise FieldError(own[0], f"is required for the {self.kind} profile")
        if self.delays_s is not None:
            if not 0 < len(self.delays_s) <= _MOST_TAPS:
                raise FieldError("delays_s", f"has {len(self.delays_s)} taps, but may have 1 to {_MOST_TAPS}")
            if self.powers_db is not None and len(self.powers_db) != len(self.delays_s):
                raise FieldError("powers_db", f"has {len(self.powers_db)} values, for {len(self.delays_s)} delays")
        return self


def _profile(options: LmmseOptions, window_s: tuple[float, float]) -> SmoothProfile | TapProfile:
    earliest_s, latest_s = window_s

    def outside(field: str) -> RequestError:
        window = f"[{earliest_s:.4g}, {latest_s:.4g}] s"
        return RequestError(f"options.{field}", f"options.{field} must lie inside the delay window, {window}.")

    if options.delays_s is not None:
        if options.delays_s.min() < earliest_s or options.delays_s.max() > latest_s:
            raise outside("delays_s")
        powers_db = np.zeros(len(options.delays_s)) if options.powers_db is None else options.powers_db
        powers = 10 ** (powers_db / 10 - powers_db.max() / 10)
        return TapProfile(tuple(options.delays_s.tolist()), tuple(powers.tolist()))
    if options.rms_delay_spread_s is None:
        return SmoothProfile(earliest_s, latest_s)
    start_s = options.start_s
    if start_s is None:
        start_s = 0.0 if earliest_s <= 0 < latest_s else earliest_s
    stop_s = min(latest_s, start_s + _DECAYS_KEPT * options.rms_delay_spread_s)
    if not earliest_s <= start_s < stop_s:
        raise outside("start_s")
    return SmoothProfile(start_s, stop_s, options.rms_delay_spread_s)


class Lmmse(LinearFilter[LmmseOptions]):
    name = "lmmse"
    description = "The Wiener filter for an even, an exponential or a given delay profile. No path model."
    options_model = LmmseOptions

    def estimate(self, observation: Observation, options: LmmseOptions) -> Estimate:
        return filtered(observation, _profile(options, observation.window_s), is_lowpass=False)
