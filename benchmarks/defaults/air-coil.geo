// The upper half of a round coil in air. In mm.
SetFactory("OpenCASCADE");
Rectangle(1) = {20, 0, 0, 5, 5};
Rectangle(2) = {0, 0, 0, 50, 50};
BooleanFragments{ Surface{1:2}; Delete; }{}
air() = Surface{:};
air() -= {1:1};
Physical Surface("coil") = {1};
Physical Surface("air") = {air()};
Physical Curve("outer") = {Curve In BoundingBox{49.999, -0.001, -1, 50.001, 50.001, 1}, Curve In BoundingBox{-0.001, 49.999, -1, 50.001, 50.001, 1}};
MeshSize{ PointsOf{ Surface{:}; } } = 4;
MeshSize{ PointsOf{ Surface{1:1}; } } = 1.5;
