"""The units of data sheets, as factors to SI."""

from dolfinx_hmm.materials.law import MU0

_OERSTED = 1e-4 / MU0
H_UNITS = {"A/m": 1.0, "kA/m": 1e3, "A/cm": 1e2, "A/mm": 1e3, "Oe": _OERSTED, "kOe": 1e3 * _OERSTED}
B_UNITS = {"T": 1.0, "mT": 1e-3, "G": 1e-4, "kG": 0.1}

_POUND = 0.45359237
FREQUENCY_UNITS = {"Hz": 1.0, "kHz": 1e3, "MHz": 1e6}
PER_MASS = {"W/kg": 1.0, "W/lb": 1 / _POUND, "mW/g": 1.0, "mW/kg": 1e-3, "W/g": 1e3, "kW/kg": 1e3}
PER_VOLUME = {"W/m3": 1.0, "kW/m3": 1e3, "mW/cm3": 1e3, "W/cm3": 1e6}
LOSS_UNITS = PER_MASS | PER_VOLUME
