// The upper half of a three-limb core, with elements as wide as its limbs. In mm.
SetFactory("OpenCASCADE");
Rectangle(1) = {-50,0,0,100,50}; Rectangle(2) = {-30,0,0,20,30}; Rectangle(3) = {10,0,0,20,30};
BooleanDifference(4) = {Surface{1};Delete;}{Surface{2,3};Delete;};
For k In {0:2}
 x=40*(k-1);
 Rectangle(10+4*k)={x-19,0,0,3,26}; Rectangle(11+4*k)={x+16,0,0,3,26};
 Rectangle(12+4*k)={x-15,0,0,3,26}; Rectangle(13+4*k)={x+12,0,0,3,26};
EndFor
Rectangle(5)={-80,0,0,160,80};
BooleanFragments{Surface{4,5,10:21};Delete;}{}
a()=Surface{:}; a()-={4,10:21};
Physical Surface("core")={4}; Physical Surface("air")={a()};
For k In {0:2}
 Physical Surface(Sprintf("p%gg",k))={10+4*k}; Physical Surface(Sprintf("p%gb",k))={11+4*k};
 Physical Surface(Sprintf("s%gg",k))={12+4*k}; Physical Surface(Sprintf("s%gb",k))={13+4*k};
EndFor
o()=Abs(CombinedBoundary{Surface{:};}); o()-=Curve In BoundingBox{-1e3,-.1,-1,1e3,.1,1};
Physical Curve("outer")={o()};
MeshSize{PointsOf{Surface{:};}}=25;
