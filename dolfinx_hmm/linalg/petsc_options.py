"""The options of a KSP: the user's, and ours where the user is silent."""

import numbers
import re
from collections.abc import Mapping

from petsc4py import PETSc

from dolfinx_hmm.errors import InputError

type Options = dict[str, str | None]
"""As PETSc takes them. None switches an option on."""

FACTORS = ("cholesky", "lu")

USUAL_KEYS = (
    *("ksp_type", "ksp_rtol", "ksp_atol", "ksp_max_it", "ksp_monitor", "ksp_view"),
    *("ksp_converged_reason", "ksp_error_if_not_converged", "ksp_gmres_restart", "ksp_norm_type"),
    *("pc_type", "pc_factor_mat_solver_type", "pc_factor_mat_ordering_type"),
)
"""Those that a misspelt key is compared with."""

# These take a place to print to, so PETSc does not understand "false".
_REPORT = re.compile(r"(^|_)(monitor|view|converged_reason|converged_rate)(_|$)")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?|inf|(petsc_)?(default|unlimited)", re.I)


def _word(key: str, value: object) -> str:
    if isinstance(value, list | tuple):
        return ",".join(_word(key, item) for item in value)
    if not isinstance(value, str | numbers.Real):
        raise InputError(
            f"petsc_options: {key} must be a word, a number, true or false, not {value!r}."
        )
    return str(value)


def normalized(given: Mapping[str, object] | None) -> Options:
    """The user's options, however a script or a command line spells them."""
    options: Options = {}
    for name, value in (given or {}).items():
        if not isinstance(name, str) or not re.fullmatch(r"-*[A-Za-z][!-~]*", name):
            raise InputError(
                f"petsc_options: {name!r} is no name of an option. Write them like "
                'ksp_type = "gmres".'
            )
        key = name.lstrip("-").lower()
        # A failure always ends the step. Raised within PETSc, it would leave the vectors locked.
        if key.endswith("ksp_error_if_not_converged") or (value is False and _REPORT.search(key)):
            continue
        options[key] = None if value is None or value is True else _word(key, value) or None
        if options[key] is None and key.endswith(("_type", "_rtol", "_atol", "_max_it")):
            raise InputError(f"petsc_options: {key} needs a value, not {value!r}.")
        # PETSc reads any other word as 0.
        if key.endswith(("_rtol", "_atol", "_divtol")) and not _NUMBER.fullmatch(str(value)):
            raise InputError(f"petsc_options: {key} must be a number, not {value!r}.")
    return options


def is_exact(users: Options, *, symmetric: bool) -> bool:
    """Whether the preconditioner is a whole factor of the matrix."""
    return users.get("pc_type", "lu") in (FACTORS if symmetric else ("lu",))


def preconditioner(users: Options, *, symmetric: bool, small: bool, ranks: int) -> Options:
    """All options but our choice of the Krylov method."""
    if users.get("pc_type", "lu") not in FACTORS:
        return users
    ours = "mumps" if not small and PETSc.Sys.hasExternalPackage("mumps") else "petsc"
    package = users.get("pc_factor_mat_solver_type", ours)
    cholesky = symmetric and package in ("petsc", "mumps", "cholmod")
    options: Options = {"pc_type": "cholesky" if cholesky else "lu"}
    options["pc_factor_mat_solver_type"] = package
    if package == "mumps":
        options["mat_mumps_icntl_14"] = "50"
    elif package == "petsc":
        options |= {"pc_factor_mat_ordering_type": "nd", "pc_factor_zeropivot": "0"}
    options |= users
    if package != "petsc" or ranks == 1:
        return options
    # PETSc's own factors are serial, so each rank makes the whole one.
    inner = ("pc_type", "pc_factor_")
    moved = {f"redundant_{k}" if k.startswith(inner) else k: v for k, v in options.items()}
    return moved | {"pc_type": "redundant"}


def krylov(users: Options, *, symmetric: bool) -> Options:
    """Our choice of the method, and of the norm that goes with it."""
    # These norms do not see a gradient in the solution, which no gauge may have fixed.
    method = users.get("ksp_type", "cg" if symmetric else "fgmres")
    return {"ksp_type": method} | ({"ksp_norm_type": "natural"} if method == "cg" else {})
