// Half of a long limb in a long coil. The field depends on x alone. In mm.
SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, 10, 20};
Rectangle(2) = {12, 0, 0, 4, 20};
Rectangle(3) = {0, 0, 0, 18, 20};
BooleanFragments{ Surface{1:3}; Delete; }{}
air() = Surface{:};
air() -= {1, 2};
Physical Surface("core") = {1};
Physical Surface("coil") = {2};
Physical Surface("air") = {air()};
Physical Curve("axis") = Curve In BoundingBox{-0.1, -1, -1, 0.1, 21, 1};
MeshSize{ PointsOf{ Surface{:}; } } = 3;
