// A quarter of an E core with a gap of 1 in its centre limb. No element is smaller than it must be.
SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0.5, 0, 10, 14.5};
Rectangle(2) = {0, 15, 0, 30, 10};
Rectangle(3) = {20, 0, 0, 10, 15};
Rectangle(4) = {11, 0, 0, 8, 14};
Rectangle(5) = {0, 0, 0, 60, 55};
BooleanFragments{ Surface{1:5}; Delete; }{}
air() = Surface{:};
air() -= {1:4};
Physical Surface("core") = {1, 2, 3};
Physical Surface("coil") = {4};
Physical Surface("air") = {air()};
walls() = Abs(CombinedBoundary{ Surface{:}; });
walls() -= Curve In BoundingBox{-1, -0.01, -1, 61, 0.01, 1};
Physical Curve("walls") = {walls()};
MeshSize{ PointsOf{ Surface{:}; } } = 60;
Mesh.MeshSizeMax = 60;
