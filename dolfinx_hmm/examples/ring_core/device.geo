// A quarter (y, z >= 0) of a ring core with an air gap, in mm. The coil is opposite the gap.
SetFactory("OpenCASCADE");
inner = 20; outer = 32; height = 6; gap = 1;  // of half the stack and half the gap
middle = (inner + outer) / 2;

Cylinder(1) = {0, 0, 0, 0, 0, height, outer, Pi};
Cylinder(2) = {0, 0, 0, 0, 0, height, inner};
Box(3) = {0, 0, 0, 2 * outer, gap, height};
BooleanDifference(4) = { Volume{1}; Delete; }{ Volume{2, 3}; Delete; };
Box(5) = {-middle - 13, 0, 0, 26, 8, height + 7};
Box(6) = {-middle - 9, 0, 0, 18, 8, height + 3};
BooleanDifference(7) = { Volume{5}; Delete; }{ Volume{6}; Delete; };
Box(8) = {-80, 0, 0, 160, 80, 60};
BooleanFragments{ Volume{4, 7, 8}; Delete; }{}

air() = Volume{:};
air() -= {4, 7};
Physical Volume("core") = {4};
Physical Volume("coil") = {7};
Physical Volume("air") = {air()};
walls() = Abs(CombinedBoundary{ Volume{:}; });
walls() -= Surface In BoundingBox{-81, -0.01, -1, 81, 0.01, 61};
Physical Surface("walls") = {walls()};

MeshSize{ PointsOf{ Volume{:}; } } = 20;
MeshSize{ PointsOf{ Volume{4, 7}; } } = 3.5;

// The flux fringes at the edges of the gap, so the elements grow from there.
edges() = Curve In BoundingBox{inner - 0.1, gap - 0.1, -0.1, outer + 0.1, gap + 0.1, height + 0.1};
edges() -= Curve In BoundingBox{inner - 0.1, gap - 0.1, -0.1, outer + 0.1, gap + 0.1, 0.1};
Field[1] = Distance;
Field[1].CurvesList = {edges()};
Field[1].Sampling = 100;
Field[2] = MathEval;
Field[2].F = "0.35 + 0.45 * F1";
Background Field = 2;
