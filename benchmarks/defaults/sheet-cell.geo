// One 0.45 mm sheet and its coating: 20 layers of tetrahedra, one element wide. In mm.
Point(1) = {0,0,0};
l() = Extrude{0.5,0,0}{Point{1}; Layers{1};};
s() = Extrude{0,0.5,0}{Curve{l(1)}; Layers{1};};
a() = Extrude{0,0,0.025}{Surface{s(1)}; Layers{1};};
b() = Extrude{0,0,0.45}{Surface{a(0)}; Layers{18};};
c() = Extrude{0,0,0.025}{Surface{b(0)}; Layers{1};};
Physical Volume("sheet") = {b(1)}; Physical Volume("coat") = {a(1), c(1)};
