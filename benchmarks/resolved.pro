// The composite benchmark with every grain meshed, for GetDP. getdp.py writes the mesh and runs it.
// Regions: 1 air and insulation, 2 coil, 3 boundary with a = 0, 101 to 200 the grains.

Group {
  Coil = Region[2];
  Wall = Region[3];
  Grains = Region[{101:200}];
  Vacuum = Region[{1, 2}];
  Domain = Region[{Vacuum, Grains}];
}

Function {
  DefineConstant[ steps = 50, j0 = 4e9 ];
  dt = 2e-7;
  sigma = 5e6;
  nu0 = 1 / (4e-7 * Pi);
  growth[] = 0.3774 * Exp[2.97 * SquNorm[$1]];
  nu[Vacuum] = nu0;
  nu[Grains] = 388 + growth[$1];
  bend[] = 2 * 2.97 * growth[$1] * SquDyadicProduct[$1];
  energy[Vacuum] = nu0 / 2 * SquNorm[$1];
  energy[Grains] = 194 * SquNorm[$1] + (growth[$1] - 0.3774) / (2 * 2.97);
  source[] = Vector[0, 0, j0 * Sin[2 * Pi * 5e4 * $Time]];
}

Jacobian { { Name Area; Case { { Region All; Jacobian Vol; } } } }

Integration {
  { Name Centre; Case { { Type Gauss; Case { { GeoElement Triangle; NumberOfPoints 1; } } } } }
  { Name Three; Case { { Type Gauss; Case { { GeoElement Triangle; NumberOfPoints 3; } } } } }
}

Constraint { { Name Zero; Case { { Region Wall; Value 0; } } } }

FunctionSpace {
  { Name Potential; Type Form1P;
    BasisFunction {
      { Name hat; NameOfCoef nodal; Function BF_PerpendicularEdge; Support Domain; Entity NodesOf[Domain]; }
    }
    Constraint { { NameOfCoef nodal; EntityType NodesOf; NameOfConstraint Zero; } }
  }
  // One voltage for each grain. Its equation says that the grain carries no net current.
  { Name Voltage; Type Form1P;
    BasisFunction {
      { Name one; NameOfCoef level; Function BF_RegionZ; Support Grains; Entity Grains; }
    }
  }
}

Formulation {
  { Name Eddy; Type FemEquation;
    Quantity {
      { Name a; Type Local; NameOfSpace Potential; }
      { Name u; Type Local; NameOfSpace Voltage; }
    }
    Equation {
      Integral { [ nu[{d a}] * Dof{d a}, {d a} ]; In Domain; Jacobian Area; Integration Centre; }
      Integral { JacNL [ bend[{d a}] * Dof{d a}, {d a} ]; In Grains; Jacobian Area; Integration Centre; }
      Integral { DtDof [ sigma * Dof{a}, {a} ]; In Grains; Jacobian Area; Integration Three; }
      Integral { [ sigma * Dof{u}, {a} ]; In Grains; Jacobian Area; Integration Centre; }
      Integral { DtDof [ sigma * Dof{a}, {u} ]; In Grains; Jacobian Area; Integration Centre; }
      Integral { [ sigma * Dof{u}, {u} ]; In Grains; Jacobian Area; Integration Centre; }
      Integral { [ -source[], {a} ]; In Coil; Jacobian Area; Integration Centre; }
    }
  }
}

Resolution {
  { Name Transient;
    System { { Name S; NameOfFormulation Eddy; } }
    Operation {
      InitSolution[S];
      TimeLoopTheta[0, (steps - 0.5) * dt, dt, 1] {
        IterativeLoop[30, 1e-6, 1] { GenerateJac[S]; SolveJac[S]; }
        PostOperation[Row];
      }
    }
  }
}

PostProcessing {
  { Name Sums; NameOfFormulation Eddy;
    Quantity {
      { Name loss; Value {
        Integral { [ sigma * SquNorm[Dt[{a}] + {u}] ]; In Grains; Jacobian Area; Integration Three; } } }
      { Name stored; Value { Integral { [ energy[{d a}] ]; In Domain; Jacobian Area; Integration Centre; } } }
    }
  }
}

PostOperation {
  { Name Row; NameOfPostProcessing Sums; LastTimeStepOnly 1;
    Operation {
      Print[ loss[Grains], OnGlobal, Format TimeTable, File > "loss.txt" ];
      Print[ stored[Domain], OnGlobal, Format TimeTable, File > "energy.txt" ];
    }
  }
}
