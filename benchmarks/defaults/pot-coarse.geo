// The upper half of a gapped pot core, with no finer elements at its gap. In mm.
SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0.15, 0, 5.6, 5.35};
Rectangle(2) = {0, 5.5, 0, 12.7, 2.5};
Rectangle(3) = {10.8, 0, 0, 1.9, 5.5};
Rectangle(4) = {6.2, 0, 0, 4, 5};
Rectangle(5) = {0, 0, 0, 16, 12};
BooleanFragments{ Surface{1:5}; Delete; }{}
air() = Surface{:};
air() -= {1:4};
Physical Surface("core") = {1, 2, 3};
Physical Surface("coil") = {4};
Physical Surface("air") = {air()};
MeshSize{ PointsOf{ Surface{:}; } } = 4;
MeshSize{ PointsOf{ Surface{1:4}; } } = 1.2;
