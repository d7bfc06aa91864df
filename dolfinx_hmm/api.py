"""The public names. The package loads them on first use."""

from dolfinx_hmm.case.case import read_case
from dolfinx_hmm.case.run import run_case
from dolfinx_hmm.cell.cell import Cell
from dolfinx_hmm.coupling.cost import CostModel
from dolfinx_hmm.coupling.exchange import CellExchange
from dolfinx_hmm.coupling.monolithic import Monolithic
from dolfinx_hmm.coupling.relaxation.strategy import WaveformRelaxation
from dolfinx_hmm.coupling.strategy import Log, Strategy
from dolfinx_hmm.device.boundaries import Antiperiodic, FluxParallel, Open, Periodic, TangentialH
from dolfinx_hmm.device.cage import Cage
from dolfinx_hmm.device.motion import Motion
from dolfinx_hmm.device.orientation import rotation
from dolfinx_hmm.device.problem import Problem
from dolfinx_hmm.device.regions import Region, Wire
from dolfinx_hmm.device.sources import (
    BetweenFaces,
    Circular,
    ClosedLoop,
    Coil,
    Racetrack,
    Source,
    Turns,
    VoltageCoil,
)
from dolfinx_hmm.device.variables import Variables
from dolfinx_hmm.errors import ConvergenceError, InputError, ModelWarning
from dolfinx_hmm.examples.catalog import write_example
from dolfinx_hmm.fitting.bulk import fit_ferrite, fit_powder
from dolfinx_hmm.fitting.fit import SteelFit
from dolfinx_hmm.fitting.sheets import DataSheet
from dolfinx_hmm.fitting.steel import fit_steel
from dolfinx_hmm.fitting.steinmetz import steinmetz
from dolfinx_hmm.geometry.shapes import builtin_cell
from dolfinx_hmm.macro.solver import MacroProblem
from dolfinx_hmm.macro.state import Step
from dolfinx_hmm.march.store import Store
from dolfinx_hmm.materials.checker import check_law
from dolfinx_hmm.materials.core import Ferrite, Powder, Steel
from dolfinx_hmm.materials.curves import BHCurve, FrohlichKennelly, PermeabilityCurve
from dolfinx_hmm.materials.datasheet import Loop, LossTable
from dolfinx_hmm.materials.energy import EnergyLaw
from dolfinx_hmm.materials.excess import WithExcessLoss
from dolfinx_hmm.materials.functions import FieldLaw, Reluctivity, Varying
from dolfinx_hmm.materials.hysteresis import EnergyBased, JilesAtherton
from dolfinx_hmm.materials.law import MU0, HistoryLaw, IsotropicLaw, ReversibleLaw
from dolfinx_hmm.materials.magnet import Magnet
from dolfinx_hmm.materials.material import AIR, Material
from dolfinx_hmm.materials.points import MaterialPoints
from dolfinx_hmm.materials.reversible import Brauer, Linear
from dolfinx_hmm.meso.answers import Answer, Effort
from dolfinx_hmm.meso.characterize import characterize
from dolfinx_hmm.meso.options import SolverOptions
from dolfinx_hmm.migrations.names import keep_released_names
from dolfinx_hmm.periodic.goal import SteadyState
from dolfinx_hmm.readers.bh_curve import read_bh_curve
from dolfinx_hmm.readers.loops import read_loops
from dolfinx_hmm.readers.losses import read_loss_table
from dolfinx_hmm.readers.meshes import read_mesh
from dolfinx_hmm.readers.permeability import read_permeability_curve
from dolfinx_hmm.readers.waveform import read_waveform
from dolfinx_hmm.run.result import Result, plot_fit
from dolfinx_hmm.run.solve import solve
from dolfinx_hmm.studies.mapping.result import EfficiencyMap
from dolfinx_hmm.studies.mapping.study import efficiency_map
from dolfinx_hmm.supplies.elements import (
    Capacitor,
    CurrentSource,
    Diode,
    Inductor,
    Resistor,
    Switch,
    VoltageSource,
    Winding,
)
from dolfinx_hmm.supplies.three_phase import Inverter, ThreePhaseCurrent, ThreePhaseVoltage
from dolfinx_hmm.supplies.waveforms import PWM, Harmonics, Offset, Sine, Square, Tabulated, Triangle

keep_released_names()

__all__ = [
    "AIR",
    "MU0",
    "PWM",
    "Answer",
    "Antiperiodic",
    "BHCurve",
    "BetweenFaces",
    "Brauer",
    "Cage",
    "Capacitor",
    "Cell",
    "CellExchange",
    "Circular",
    "ClosedLoop",
    "Coil",
    "ConvergenceError",
    "CostModel",
    "CurrentSource",
    "DataSheet",
    "Diode",
    "EfficiencyMap",
    "Effort",
    "EnergyBased",
    "EnergyLaw",
    "Ferrite",
    "FieldLaw",
    "FluxParallel",
    "FrohlichKennelly",
    "Harmonics",
    "HistoryLaw",
    "Inductor",
    "InputError",
    "Inverter",
    "IsotropicLaw",
    "JilesAtherton",
    "Linear",
    "Log",
    "Loop",
    "LossTable",
    "MacroProblem",
    "Magnet",
    "Material",
    "MaterialPoints",
    "ModelWarning",
    "Monolithic",
    "Motion",
    "Offset",
    "Open",
    "Periodic",
    "PermeabilityCurve",
    "Powder",
    "Problem",
    "Racetrack",
    "Region",
    "Reluctivity",
    "Resistor",
    "Result",
    "ReversibleLaw",
    "Sine",
    "SolverOptions",
    "Source",
    "Square",
    "SteadyState",
    "Steel",
    "SteelFit",
    "Step",
    "Store",
    "Strategy",
    "Switch",
    "Tabulated",
    "TangentialH",
    "ThreePhaseCurrent",
    "ThreePhaseVoltage",
    "Triangle",
    "Turns",
    "Variables",
    "Varying",
    "VoltageCoil",
    "VoltageSource",
    "WaveformRelaxation",
    "Winding",
    "Wire",
    "WithExcessLoss",
    "builtin_cell",
    "characterize",
    "check_law",
    "efficiency_map",
    "fit_ferrite",
    "fit_powder",
    "fit_steel",
    "plot_fit",
    "read_bh_curve",
    "read_case",
    "read_loops",
    "read_loss_table",
    "read_mesh",
    "read_permeability_curve",
    "read_waveform",
    "rotation",
    "run_case",
    "solve",
    "steinmetz",
    "write_example",
]
