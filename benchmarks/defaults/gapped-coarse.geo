// A quarter of a gapped shell core, with elements as wide as its limbs. In mm.
SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0.5, 0, 10, 14.5};
Rectangle(2) = {0, 15, 0, 30, 10};
Rectangle(3) = {20, 0, 0, 10, 15};
Rectangle(4) = {11, 0, 0, 8, 14};
Rectangle(5) = {0, 0, 0, 45, 40};
BooleanFragments{ Surface{1:5}; Delete; }{}
air() = Surface{:};
air() -= {1:4};
Physical Surface("core") = {1, 2, 3};
Physical Surface("coil") = {4};
Physical Surface("air") = {air()};
Physical Curve("axis") = {Curve In BoundingBox{-0.001, -0.001, -1, 0.001, 40.001, 1}};
MeshSize{ PointsOf{ Surface{:}; } } = 20;
MeshSize{ PointsOf{ Surface{1:4}; } } = 10;
