"""Every impairment that the receiver looks for. Their order does not matter: they compete by their scores."""

from app.impairments.antenna_skew import AntennaSkew
from app.impairments.clipping import Clipping
from app.impairments.other_port import OtherPort
from app.impairments.outlier_codes import OutlierCodes
from app.impairments.phase_steps import PhaseSteps
from app.impairments.protocol import Impairment

IMPAIRMENTS: list[type[Impairment]] = [AntennaSkew, Clipping, OtherPort, OutlierCodes, PhaseSteps]
