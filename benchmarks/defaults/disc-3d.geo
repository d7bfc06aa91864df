// A quarter of disc.geo, on tetrahedra. Its axis is z.
SetFactory("OpenCASCADE");
Cylinder(1) = {0, 0, 8, 0, 0, 3, 20, Pi / 2};
Cylinder(2) = {0, 0, 0, 0, 0, 5, 18, Pi / 2};
Cylinder(3) = {0, 0, 0, 0, 0, 5, 8, Pi / 2};
BooleanDifference(4) = { Volume{2}; Delete; }{ Volume{3}; Delete; };
Cylinder(5) = {0, 0, -20, 0, 0, 50, 40, Pi / 2};
BooleanFragments{ Volume{1, 4, 5}; Delete; }{}
air() = Volume{:};
air() -= {1, 4};
Physical Volume("disc") = {1};
Physical Volume("coil") = {4};
Physical Volume("air") = {air()};
Physical Surface("walls") = {Abs(CombinedBoundary{ Volume{:}; })};
MeshSize{ PointsOf{ Volume{:}; } } = 8;
