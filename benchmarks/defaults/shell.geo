// A quarter of a shell transformer. In mm.
SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, 16, 24};
Rectangle(2) = {0, 24, 0, 48, 16};
Rectangle(3) = {32, 0, 0, 16, 24};
Rectangle(4) = {17, 0, 0, 6, 23};
Rectangle(5) = {25, 0, 0, 6, 23};
Rectangle(6) = {0, 0, 0, 70, 60};
BooleanFragments{ Surface{1:6}; Delete; }{}
air() = Surface{:};
air() -= {1:5};
Physical Surface("core") = {1, 2, 3};
Physical Surface("pri") = {4};
Physical Surface("sec") = {5};
Physical Surface("air") = {air()};
Physical Curve("axis") = {Curve In BoundingBox{-0.001, -0.001, -1, 0.001, 60.001, 1}};
MeshSize{ PointsOf{ Surface{:}; } } = 15;
MeshSize{ PointsOf{ Surface{1:5}; } } = 4;
