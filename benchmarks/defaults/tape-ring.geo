// A quarter of a ring of 40 by 25, and its winding. In mm.
SetFactory("OpenCASCADE");
r() = {10, 12, 12.5, 20, 20.5, 22.5, 26};
Point(1) = {0,0,0};
For i In {0:6}
 Point(10+i) = {r(i),0,0,3.5}; Point(20+i) = {0,r(i),0,3.5}; Circle(10+i) = {10+i,1,20+i};
EndFor
For i In {0:5}
 Line(20+i) = {10+i,11+i}; Line(30+i) = {20+i,21+i};
 Curve Loop(10*i+1) = {20+i, 11+i, -(30+i), -(10+i)}; Plane Surface(i+1) = {10*i+1};
EndFor
Physical Surface("go") = {1}; Physical Surface("core") = {3}; Physical Surface("back") = {5}; Physical Surface("air") = {2,4,6};
Physical Curve("outer") = {16};
