// A quarter of a slice of a long square limb in a long round coil, on tetrahedra. In mm.
SetFactory("OpenCASCADE");
Box(1) = {0, 0, 0, 10, 10, 8};
Cylinder(2) = {0, 0, 0, 0, 0, 8, 20, Pi / 2};
Cylinder(3) = {0, 0, 0, 0, 0, 8, 16, Pi / 2};
BooleanDifference(4) = { Volume{2}; Delete; }{ Volume{3}; };
BooleanFragments{ Volume{1, 3, 4}; Delete; }{}
air() = Volume{:};
air() -= {1, 4};
Physical Volume("core") = {1};
Physical Volume("coil") = {4};
Physical Volume("air") = {air()};
cuts() = Surface In BoundingBox{-0.1, -1, -1, 0.1, 21, 9};
cuts() += Surface In BoundingBox{-1, -0.1, -1, 21, 0.1, 9};
Physical Surface("cuts") = {cuts()};
MeshSize{ PointsOf{ Volume{:}; } } = 3;
