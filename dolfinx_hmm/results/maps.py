"""A map's results in words, from its summary."""

from dolfinx_hmm.aliases import Json
from dolfinx_hmm.results.machines import lacking_in_words


def map_results(summary: Json) -> list[tuple[str, str]]:
    """Each with its name. Speeds and torques are in the direction of rotation."""
    per, limits, rest = "/m" * summary["per_metre"], summary["limits"], summary["at_no_current"]
    strongest, fastest, best = (summary[key] for key in ("highest_torque", "highest_power", "best"))
    base = f"{summary['base_rpm']:.5g} rpm" if summary["base_rpm"] else "beyond the map's speeds"
    modulation = limits["modulation"].replace("_", "-")
    return [
        (
            "Highest torque",
            f"{abs(strongest['torque']):.4g} N·m{per}, with {strongest['current']:.4g} A at a lead "
            f"of {strongest['lead']:.1f}°",
        ),
        ("Base speed", base),
        (
            "Highest power",
            f"{fastest['mechanical_power']:.5g} W{per} at {abs(fastest['rpm']):.5g} rpm",
        ),
        (
            "Best efficiency",
            f"{best['efficiency']:.2%} at {abs(best['rpm']):.5g} rpm and {abs(best['torque']):.3g} "
            f"N·m{per}, with {lacking_in_words(summary['efficiency_leaves_out'])}",
        ),
        (
            "At no current",
            f"the magnets' flux is {abs(rest['psi_magnets']):.4g} Wb{per}, Ld "
            f"{1e3 * rest['l_d']:.4g} mH{per} and Lq {1e3 * rest['l_q']:.4g} mH{per}",
        ),
        (
            "Limits",
            f"peaks of {limits['current_limit']:g} A and {limits['voltage']:.4g} V a phase, from "
            f"{limits['dc_voltage']:g} V with {modulation} modulation",
        ),
    ]


def map_errors(summary: Json) -> str:
    """A sentence."""
    errors = summary["errors"]
    # If the best point is a corner, one run checks both.
    count = len({(check["rpm"], check["current"], check["lead"]) for check in summary["checks"]})
    runs = "1 coupled run differs" if count == 1 else f"{count} coupled runs differ"
    words = (
        f"{runs} from the map by at most {errors['torque']:.2%} in torque, "
        f"{errors['voltage']:.2%} in voltage, {errors['core_loss']:.1%} in core loss and "
        f"{100 * errors['efficiency']:.2f} points of efficiency."
    )
    if "core_loss_on_pwm" in errors:
        words += (
            f" PWM's loss is from {summary['pwm_runs']} runs on the inverter, and foretold the "
            f"core loss of the last ones within {errors['core_loss_on_pwm']:.1%}."
        )
    return words
