// Half of a plate in a long coil, with elements that ignore the skin depth. In mm.
SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, 10, 20};
Rectangle(2) = {12, 0, 0, 4, 20};
Rectangle(3) = {0, 0, 0, 18, 20};
BooleanFragments{ Surface{1:3}; Delete; }{}
air() = Surface{:};
air() -= {1:2};
Physical Surface("plate") = {1};
Physical Surface("coil") = {2};
Physical Surface("air") = {air()};
Physical Curve("axis") = {Curve In BoundingBox{-0.001, -0.001, -1, 0.001, 20.001, 1}};
MeshSize{ PointsOf{ Surface{:}; } } = 4;
MeshSize{ PointsOf{ Surface{1:2}; } } = 4;
