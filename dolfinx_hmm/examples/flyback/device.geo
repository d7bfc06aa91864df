// The upper half of a gapped pot core's section, in mm. x is the radius, and y the axis.
SetFactory("OpenCASCADE");
post = 5.5; window = 10.8; outer = 12.5; height = 8; lid = 2.5;
gap = 0.2;  // half of it, in the post

Rectangle(1) = {0, 0, 0, outer, height};
Rectangle(2) = {post, 0, 0, window - post, height - lid};
Rectangle(3) = {0, 0, 0, post, gap};
BooleanDifference(4) = { Surface{1}; Delete; }{ Surface{2, 3}; Delete; };
Rectangle(5) = {post + 0.9, 0, 0, 1.9, 4.8};  // the primary, on the bobbin
Rectangle(6) = {post + 3.1, 0, 0, 1.7, 4.8};  // the secondary, over 0.3 mm of tape
Rectangle(7) = {0, 0, 0, 2 * outer, 2.5 * height};
BooleanFragments{ Surface{4:7}; Delete; }{}

air() = Surface{:};
air() -= {4, 5, 6};
Physical Surface("core") = {4};
Physical Surface("inner") = {5};
Physical Surface("outer") = {6};
Physical Surface("air") = {air()};
far() = Curve In BoundingBox{1.9 * outer, -1, -1, 3 * outer, 4 * height, 1};
far() += Curve In BoundingBox{-1, 2.4 * height, -1, 3 * outer, 4 * height, 1};
Physical Curve("far") = {far()};

MeshSize{ PointsOf{ Surface{:}; } } = 8;
MeshSize{ PointsOf{ Surface{4:6}; } } = 1.5;
