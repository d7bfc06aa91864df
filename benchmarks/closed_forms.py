"""The exact losses and rms currents of those cases in defaults/ that have them.

Materials and supplies are read from the case. Lengths are those of its .geo file, in metres.
Nothing here uses dolfinx_hmm.
"""

import itertools
import tomllib
from pathlib import Path

import numpy as np
from scipy import integrate, optimize, special

MU0 = 4e-7 * np.pi
HARMONICS = 100_000
MULTIPOLES = 12


def material(case):
    """The permeability and the conductivity of a case's only one."""
    (only,) = case["materials"].values()
    return MU0 * only["relative_permeability"], only.get("conductivity", 0)


def wavenumber(case, omega):
    return np.sqrt(1j * omega * np.prod(material(case)))


def slab(case, omega, thickness):
    """Its mean b over the h at its faces."""
    x = wavenumber(case, omega) * thickness / 2
    return material(case)[0] * np.tanh(x) / x


def stack(case, omega):
    sheets = case["cells"]["sheets"]
    fill = sheets["fill_factor"]
    return fill * slab(case, omega, sheets["thickness"]) + (1 - fill) * MU0


def planar(case, permeability):
    """The inductances of one turn of limb.geo or plate.geo: the core's, and the air's."""
    scale = case["mesh"]["depth"] * case["mesh"].get("copies", 1) / 0.02
    return scale * permeability * 0.01, scale * MU0 * (0.002 + 0.004 / 3)


def solenoid(permeability, area, inner, outer, height):
    """The same for a long round coil."""
    within = np.pi * (outer - inner) * (outer + 3 * inner) / 6
    return permeability * area / height, MU0 * (np.pi * inner**2 - area + within) / height


def limb(case, omega):
    return planar(case, stack(case, omega))


def plate(case, omega):
    return planar(case, slab(case, omega, 0.02))


def rod(case, omega):
    x = wavenumber(case, omega) * 0.01
    permeability = material(case)[0] * 2 * special.iv(1, x) / (x * special.iv(0, x))
    return solenoid(permeability, np.pi * 0.01**2, 0.012, 0.016, 0.02)


def square_limb(case, omega):
    return solenoid(stack(case, omega), 0.02**2, 0.016, 0.02, 0.008)


def pwm_spectrum(waveform, orders):
    """From the times, in periods, at which the sine meets each ramp of the carrier."""
    ratio = round(waveform["carrier_frequency"] / waveform["frequency"])

    def above(t):
        carrier = 2 / np.pi * np.arcsin(np.sin(2 * np.pi * ratio * t))
        return waveform["modulation"] * np.sin(2 * np.pi * t) - carrier

    corners = (np.arange(2 * ratio + 1) + 0.5) / (2 * ratio)
    total = 0
    for start, end in itertools.pairwise(corners):
        time = optimize.brentq(above, start, end)
        total += 2 * np.sign(above(end)) * np.exp(-2j * np.pi * orders * time)
    return abs(total) / (np.pi * orders)


def spectrum(waveform):
    """Angular frequencies, and the amplitude at each."""
    orders = np.arange(1, HARMONICS)
    match waveform["shape"]:
        case "sine":
            orders, amplitudes = [1], [1]
        case "harmonics":
            orders, amplitudes = waveform["orders"], waveform["amplitudes"]
        case "square":
            amplitudes = 4 / (np.pi * orders) * (orders % 2)
        case "pwm":
            amplitudes = pwm_spectrum(waveform, orders)
    return 2 * np.pi * waveform["frequency"] * np.array(orders), np.array(amplitudes)


def winding(name, resistance, square):
    """From the current's mean square."""
    loss = {"ohmic_loss": resistance * square} if resistance else {}
    return loss | {f"current_{name}": np.sqrt(square)}


def steady(case, inductances):
    coil = case["regions"]["coil"]
    omega, amplitudes = spectrum(coil["waveform"])
    core, air = (1j * omega * coil["turns"] ** 2 * each for each in inductances(case, omega))
    resistance = coil.get("resistance", 0)
    current = coil.get("current") or coil["voltage"] / (resistance + core + air)
    squares = abs(current * amplitudes) ** 2 / 2
    return {"core_loss": core.real @ squares} | winding("coil", resistance, squares.sum())


def inductance(case, coil):
    return coil["turns"] ** 2 * sum(planar(case, material(case)[0]))


def mean_square(current, end):
    return integrate.quad(lambda t: current(t) ** 2, 0, end, limit=500)[0] / end


def rl(case):
    coil = case["regions"]["coil"]
    volts, ohms, henries = coil["voltage"], coil["resistance"], inductance(case, coil)
    square = mean_square(
        lambda t: volts / ohms * np.expm1(-ohms * t / henries), case["time"]["end"]
    )
    return winding("coil", ohms, square)


def rlc(case):
    """Switched onto a direct voltage, or in the steady state on a sine."""
    source, coil, capacitor = (case["circuit"][n] for n in ("source", "winding", "capacitor"))
    volts, ohms, henries = source["voltage"], coil["resistance"], inductance(case, coil)
    farads = capacitor["capacitance"]
    if "period" in case["time"]:
        omega = 2 * np.pi * source["waveform"]["frequency"]
        square = volts**2 / 2 / (ohms**2 + (omega * henries - 1 / (omega * farads)) ** 2)
    else:
        decay = ohms / (2 * henries)
        omega = np.sqrt(1 / (henries * farads) - decay**2)
        peak = volts / (omega * henries)
        square = mean_square(
            lambda t: peak * np.exp(-decay * t) * np.sin(omega * t), case["time"]["end"]
        )
    return winding("winding", ohms, square)


def bar(case):
    """Field's formula for a solid bar in a slot."""
    coil = case["regions"]["bar"]
    x = wavenumber(case, 2 * np.pi * coil["waveform"]["frequency"]) * 0.02
    direct = case["mesh"]["depth"] / (material(case)[1] * 0.004 * 0.02)
    return winding("bar", direct * (x / np.tanh(x)).real, coil["current"] ** 2 / 2)


def wires(case):
    """An endless row of round wires with no field on one side, by Rayleigh's multipoles.

    Around a wire of radius a, the potential of order n is (r/a)^n `falling` + (a/r)^n `answer`
    `falling`, for a unit current. What falls on it is the mean field and its neighbours' fields.
    """
    coil, cell = case["regions"]["coil"], case["cells"]["wires"]
    radius, omega = cell["diameter"] / 2, 2 * np.pi * coil["waveform"]["frequency"]
    x, spacing = 1j * wavenumber(case, omega) * radius, cell["period"] / radius

    def lattice(power):
        """The sum of position^-power over the neighbours, in the complex plane."""
        return 2 * special.zeta(np.maximum(power, 2)) * (1j**power).real / spacing**power

    n = np.arange(1, MULTIPOLES + 1)
    k = n[:, None]
    answer = special.jv(n + 1, x) / special.jv(n - 1, x)
    given = MU0 * (lattice(n) / (2 * np.pi * n) + (n == 1) / (2 * spacing))
    neighbours = special.comb(n + k - 1, k) * (-1.0) ** k * lattice(n + k) * answer
    falling = np.linalg.solve(np.eye(MULTIPOLES) - neighbours, given)
    proximity = -2 * np.pi * omega / MU0 * (n * abs(falling) ** 2) @ answer.imag
    skin = (x / 2 * special.jv(0, x) / special.jv(1, x)).real
    per_metre = skin / (material(case)[1] * np.pi * radius**2) + proximity
    resistance = coil["turns"] * case["mesh"]["depth"] * per_metre
    return winding("coil", resistance, coil["current"] ** 2 / 2)


LIMBS = ("sheet-thin", "sheet-skin", "sheet-deep", "sheet-square", "sheet-harmonics", "pwm")
INDUCTANCES = dict.fromkeys(LIMBS, limb) | {
    "steel-plate": plate,
    "rod": rod,
    "limb-3d": square_limb,
}
OTHERS = {
    "rl-switch-on": rl,
    "rlc-switch-on": rlc,
    "tank-flank": rlc,
    "thick-bar": bar,
    "wire-winding": wires,
}


def closed_form(name):
    """None if the case has none."""
    case = tomllib.loads((Path(__file__).parent / "defaults" / f"{name}.toml").read_text("utf-8"))
    if name in INDUCTANCES:
        return steady(case, INDUCTANCES[name])
    return OTHERS[name](case) if name in OTHERS else None
