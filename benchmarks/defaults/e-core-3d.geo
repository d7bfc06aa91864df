// An eighth of the core of e-core.geo, 20 deep. No element is smaller than it must be.
SetFactory("OpenCASCADE");
Box(1) = {0, 0.5, 0, 10, 14.5, 10};
Box(2) = {0, 15, 0, 30, 10, 10};
Box(3) = {20, 0, 0, 10, 15, 10};
Box(4) = {0, 0, 0, 19, 14, 19};
Box(5) = {0, 0, 0, 11, 14, 11};
BooleanDifference(6) = { Volume{4}; Delete; }{ Volume{5}; Delete; };
Box(7) = {0, 0, 0, 60, 55, 45};
BooleanFragments{ Volume{1:3, 6, 7}; Delete; }{}
air() = Volume{:};
air() -= {1:3, 6};
Physical Volume("core") = {1:3};
Physical Volume("coil") = {6};
Physical Volume("air") = {air()};
walls() = Abs(CombinedBoundary{ Volume{:}; });
walls() -= Surface In BoundingBox{-1, -0.01, -1, 61, 0.01, 46};
Physical Surface("walls") = {walls()};
MeshSize{ PointsOf{ Volume{:}; } } = 60;
Mesh.MeshSizeMax = 60;
