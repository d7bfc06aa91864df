// An eighth of the core of pot.geo, on tetrahedra. Its axis is z. In mm.
SetFactory("OpenCASCADE");
Cylinder(1) = {0, 0, 0, 0, 0, 8, 12.5, Pi / 2};
Cylinder(2) = {0, 0, 0, 0, 0, 5.5, 10.5, Pi / 2};
Cylinder(3) = {0, 0, 0, 0, 0, 5.5, 5.5, Pi / 2};
BooleanDifference(4) = { Volume{2}; Delete; }{ Volume{3}; Delete; };
BooleanDifference(5) = { Volume{1}; Delete; }{ Volume{4}; };
Cylinder(6) = {0, 0, 0, 0, 0, 5, 10, Pi / 2};
Cylinder(7) = {0, 0, 0, 0, 0, 5, 6, Pi / 2};
BooleanDifference(8) = { Volume{6}; Delete; }{ Volume{7}; Delete; };
BooleanFragments{ Volume{4, 5, 8}; Delete; }{}
air() = Volume{:};
air() -= {5, 8};
Physical Volume("core") = {5};
Physical Volume("coil") = {8};
Physical Volume("air") = {air()};
outer() = Abs(CombinedBoundary{ Volume{:}; });
outer() -= Surface In BoundingBox{-1, -1, -0.1, 13, 13, 0.1};
Physical Surface("outer") = {outer()};
MeshSize{ PointsOf{ Volume{:}; } } = 1.5;
