// The upper right quarter of a transformer on an EI 78 core, in mm.
SetFactory("OpenCASCADE");
w = 13;  // half the centre leg. The outer legs, the yokes and the window are as wide.

Rectangle(1) = {0, 0, 0, 3 * w, 2.5 * w};
Rectangle(2) = {w, 0, 0, w, 1.5 * w};
BooleanDifference(3) = { Surface{1}; Delete; }{ Surface{2}; Delete; };
Rectangle(4) = {w + 1.5, 0, 0, 5, 1.5 * w - 1.5};  // the primary, on the bobbin
Rectangle(5) = {w + 7, 0, 0, 5, 1.5 * w - 1.5};    // the secondary, over it
Rectangle(6) = {0, 0, 0, 4.5 * w, 4 * w};
BooleanFragments{ Surface{3:6}; Delete; }{}

air() = Surface{:};
air() -= {3, 4, 5};
Physical Surface("core") = {3};
Physical Surface("inner") = {4};
Physical Surface("outer") = {5};
Physical Surface("air") = {air()};
walls() = CombinedBoundary{ Surface{:}; };
walls() = Abs(walls());
walls() -= Curve In BoundingBox{-1, -0.1, -1, 5 * w, 0.1, 1};
Physical Curve("walls") = {walls()};

MeshSize{ PointsOf{ Surface{:}; } } = w;
MeshSize{ PointsOf{ Surface{3:5}; } } = w / 4;
