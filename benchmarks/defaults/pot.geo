// The upper half of the section of a core that closes around its coil, with no gap. In mm.
SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, 12.5, 8};
Rectangle(2) = {5.5, 0, 0, 5, 5.5};
BooleanDifference(3) = { Surface{1}; Delete; }{ Surface{2}; };
Rectangle(4) = {6, 0, 0, 4, 5};
BooleanFragments{ Surface{2:4}; Delete; }{}
air() = Surface{:};
air() -= {3, 4};
Physical Surface("core") = {3};
Physical Surface("coil") = {4};
Physical Surface("air") = {air()};
outer() = Curve In BoundingBox{12.4, -1, -1, 12.6, 9, 1};
outer() += Curve In BoundingBox{-1, 7.9, -1, 13, 8.1, 1};
Physical Curve("outer") = {outer()};
MeshSize{ PointsOf{ Surface{:}; } } = 0.8;
