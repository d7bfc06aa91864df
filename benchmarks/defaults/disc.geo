// A disc above a flat coil, on a coarse mesh. In mm.
SetFactory("OpenCASCADE");
Rectangle(1) = {0, 8, 0, 20, 3};
Rectangle(2) = {8, 0, 0, 10, 5};
Rectangle(3) = {0, -20, 0, 40, 50};
BooleanFragments{ Surface{1:3}; Delete; }{}
air() = Surface{:};
air() -= {1, 2};
Physical Surface("disc") = {1};
Physical Surface("coil") = {2};
Physical Surface("air") = {air()};
Physical Curve("walls") = {Abs(CombinedBoundary{ Surface{:}; })};
MeshSize{ PointsOf{ Surface{:}; } } = 8;
