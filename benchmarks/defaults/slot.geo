// A bar in a slot of ideal iron. In mm.
SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, 4, 20};
Rectangle(2) = {0, 0, 0, 4, 24};
BooleanFragments{ Surface{1:2}; Delete; }{}
air() = Surface{:};
air() -= {1:1};
Physical Surface("bar") = {1};
Physical Surface("air") = {air()};
Physical Curve("top") = {Curve In BoundingBox{-0.001, 23.999, -1, 4.001, 24.001, 1}};
MeshSize{ PointsOf{ Surface{:}; } } = 2;
MeshSize{ PointsOf{ Surface{1:1}; } } = 0.7;
