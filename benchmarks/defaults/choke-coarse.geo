// A quarter of a small shell core, with elements as wide as its limbs. In mm.
SetFactory("OpenCASCADE");
Rectangle(1) = {0,0,0,30,25}; Rectangle(2) = {10,0,0,10,15};
BooleanDifference(3) = {Surface{1};Delete;}{Surface{2};Delete;};
Rectangle(4) = {12,0,0,6,13}; Rectangle(5) = {0,0,0,40,35};
BooleanFragments{Surface{3:5};Delete;}{}
rest() = Surface{:}; rest() -= {3,4};
Physical Surface("core") = {3}; Physical Surface("coil") = {4}; Physical Surface("air") = {rest()};
Physical Curve("axis") = Curve In BoundingBox{-1,-1,-1,0.1,36,1};
MeshSize{PointsOf{Surface{:};}} = 10;
