// Four turns of one layer of a long coil. In mm.
SetFactory("OpenCASCADE");
Rectangle(1) = {1, 0, 0, 2.75, 11};
Rectangle(2) = {0, 0, 0, 7, 11};
BooleanFragments{ Surface{1:2}; Delete; }{}
air() = Surface{:};
air() -= {1:1};
Physical Surface("coil") = {1};
Physical Surface("air") = {air()};
Physical Curve("axis") = {Curve In BoundingBox{-0.001, -0.001, -1, 0.001, 11.001, 1}};
MeshSize{ PointsOf{ Surface{:}; } } = 1.5;
MeshSize{ PointsOf{ Surface{1:1}; } } = 0.9;
