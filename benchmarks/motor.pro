// A quarter of the motor with buried magnets, for GetDP. motor.py writes the mesh and runs it.
// The gap is a moving band, and the iron has a plain B-H curve.

Group {
  Iron = Region[{1, 8}];
  U = Region[3]; W = Region[4]; V = Region[5];
  Coils = Region[{U, V, W}];
  Magnet = Region[9];
  Outer = Region[10]; Start = Region[11]; End = Region[12];
  StatorCircle = Region[20];
  // The rotor's circle, and its images in the three other quarters.
  For k In {0:3}
    Circle~{k} = Region[{(21 + k)}];
  EndFor
  Images = Region[{22:24}];
  RotorCircle = Region[{21:24}];
  Rotor = Region[{7, 8, 9, Images}];
  BandNumber = #0;
  Band = MovingBand2D[BandNumber, StatorCircle, RotorCircle, 4];
  Air = Region[{2, 7, Coils, Band}];
  Domain = Region[{Air, Iron, Magnet}];
}

Function {
  DefineConstant[ steps = 72, periods = 1, area = 1 ];
  dt = 0.01 / steps; speed = 100 * Pi; mu0 = 4e-7 * Pi;
  // Frohlich and Kennelly: b = mu0 h + h / (p + q h), solved for h.
  p = 1 / (mu0 * 4999); q = 1 / 1.9;
  middle[] = mu0 * p + 1 - q * $1;
  root[] = Sqrt[middle[$1]^2 + 4 * mu0 * q * p * $1];
  secant[] = 2 * p / (middle[$1] + root[$1]);
  slope[] = 1 / (mu0 + p / (p + q * $1 * secant[$1])^2);
  nu[Air] = 1 / mu0;
  nu[Magnet] = 1 / (1.05 * mu0);
  nu[Iron] = secant[Norm[$1]];
  bend[] = (slope[Norm[$1]] - secant[Norm[$1]]) / (SquNorm[$1] + 1e-20) * SquDyadicProduct[$1];
  remanence[] = 1.2 * Vector[Cos[Pi / 4 + speed * $Time], Sin[Pi / 4 + speed * $Time], 0];
  source[U] = 720 / area * Sin[2 * speed * $Time - 0.0872665];
  source[V] = 720 / area * Sin[2 * speed * $Time - 2.1816616];
  source[W] = -720 / area * Sin[2 * speed * $Time + 2.0071286];
  turned[] = Rotate[XYZ[], 0, 0, -Pi / 2];
}

Jacobian { { Name Area; Case { { Region All; Jacobian Vol; } } } }
Integration {
  { Name Centre; Case { { Type Gauss; Case {
    { GeoElement Triangle; NumberOfPoints 1; } { GeoElement Line; NumberOfPoints 1; } } } } }
}

Constraint {
  { Name Sides; Case {
    { Region Outer; Value 0; }
    { Region Region[13]; Value 0; }  // the axis
    { Region End; SubRegion Region[{Outer, 13}]; Type Link; RegionRef Start; SubRegionRef Region[{Outer, 13}];
      Coefficient -1; Function turned[]; }
    For k In {1:3}
      { Region Circle~{k}; SubRegion Region[{Circle~{k - 1}, Circle~{(k == 3) ? 0 : k - 1}}]; Type Link;
        RegionRef Circle~{k - 1}; SubRegionRef Circle~{(k > 1) ? k - 2 : 3}; Coefficient -1; Function turned[]; }
    EndFor
  } }
}

FunctionSpace {
  { Name Potential; Type Form1P;
    BasisFunction {
      { Name hat; NameOfCoef nodal; Function BF_PerpendicularEdge; Support Region[{Domain, Images}];
        Entity NodesOf[All]; }
    }
    Constraint { { NameOfCoef nodal; EntityType NodesOf; NameOfConstraint Sides; } }
  }
}

Formulation {
  { Name Field; Type FemEquation;
    Quantity { { Name a; Type Local; NameOfSpace Potential; } }
    Equation {
      Integral { [ nu[{d a}] * Dof{d a}, {d a} ]; In Domain; Jacobian Area; Integration Centre; }
      Integral { JacNL [ bend[{d a}] * Dof{d a}, {d a} ]; In Iron; Jacobian Area; Integration Centre; }
      Integral { [ 0 * Dof{d a}, {d a} ]; In Images; Jacobian Area; Integration Centre; }
      Integral { [ -nu[] * remanence[], {d a} ]; In Magnet; Jacobian Area; Integration Centre; }
      Integral { [ -Vector[0, 0, source[]], {a} ]; In Coils; Jacobian Area; Integration Centre; }
    }
  }
}

Resolution {
  { Name Turning;
    System { { Name S; NameOfFormulation Field; } }
    Operation {
      InitMovingBand2D[Band]; MeshMovingBand2D[Band]; InitSolution[S];
      IterativeLoop[100, 1e-6, $Iteration < 25 ? 0.3 : 1] { GenerateJac[S]; SolveJac[S]; }
      Print[{GetWallClockTime[]}, Format "%.6f", File "clock.txt"];
      TimeLoopTheta[0, (periods * steps - 0.5) * dt, dt, 1] {
        ChangeOfCoordinates[NodesOf[Rotor], Rotate[XYZ[], 0, 0, speed * dt]];
        MeshMovingBand2D[Band];
        IterativeLoop[50, 1e-6, 1] { GenerateJac[S]; SolveJac[S]; }
        PostOperation[Row];
      }
      Print[{GetWallClockTime[]}, Format "%.6f", File "clock.txt"];
    }
  }
}

PostProcessing {
  { Name Sums; NameOfFormulation Field;
    Quantity {
      // Arkkio's mean of Maxwell's stress, over the rotor's air between 30 and 30.2 mm.
      { Name torque; Value { Integral { [
        (Norm[XYZ[]] > 0.03) * 4 * 0.06 / (mu0 * 2e-4 * Norm[XYZ[]])
          * ({d a} * XYZ[]) * CompZ[XYZ[] /\ {d a}] ];
        In Region[7]; Jacobian Area; Integration Centre; } } }
    }
  }
}

PostOperation {
  { Name Row; NameOfPostProcessing Sums; LastTimeStepOnly 1;
    Operation { Print[ torque[Region[7]], OnGlobal, Format TimeTable, File > "torque.txt" ]; }
  }
}
