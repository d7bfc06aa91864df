// A quarter of a motor with 8 poles of surface magnets and 12 tooth coils, in millimetres.

shaft = 12; iron = 26; rotor = 29.5; bore = 30.4; yoke = 52;  // radii
fine = 1; middle = 2.5; coarse = 5;                           // sizes of elements

Point(1) = {0, 0, 0, coarse};
radii[] = {shaft, iron, rotor + 0.3, bore - 0.3, bore, yoke};
sizes[] = {coarse, middle, fine, fine, fine, coarse};
For k In {0:5}
  Point(10 + k) = {radii[k], 0, 0, sizes[k]};
  Point(20 + k) = {0, radii[k], 0, sizes[k]};
  Line(10 + k) = {k ? 9 + k : 1, 10 + k};
  Line(20 + k) = {k ? 19 + k : 1, 20 + k};
  If (k != 1 && k != 4)
    Circle(30 + k) = {10 + k, 1, 20 + k};
  EndIf
EndFor

last = 11; under[] = {}; over[] = {};
For m In {0:1}
  n = 50 + 10 * m;
  For k In {0:3}
    a = (22.5 + 45 * m + (k < 2 ? -19 : 19)) * Pi / 180; r = k % 3 ? rotor : iron;
    Point(n + k) = {r * Cos(a), r * Sin(a), 0, k % 3 ? fine : 1.5 * fine};
  EndFor
  Line(n) = {n, n + 1}; Circle(n + 1) = {n + 1, 1, n + 2}; Line(n + 2) = {n + 2, n + 3};
  Circle(n + 3) = {n, 1, n + 3}; Circle(n + 4) = {last, 1, n};
  Curve Loop(n) = {n:n + 2, -(n + 3)}; Plane Surface(10 + m) = {n};
  under[] += {n + 4, n + 3}; over[] += {n + 4, n:n + 2}; last = n + 3;
EndFor
Circle(31) = {last, 1, 21};

// Each slot's corners run from the bore, round the slot, and back. A line halves it.
x[] = {Sqrt(bore^2 - 1), 31.4, 32.6, 45};
y[] = {1, 1, 4.6, 7.9};
size[] = {fine, fine, middle, coarse};
last = 14; teeth[] = {}; air[] = {};
For s In {0:2}
  a = (15 + 30 * s) * Pi / 180; n = 100 + 20 * s;
  For k In {0:7}
    j = k < 4 ? k : 7 - k; side = k < 4 ? -y[j] : y[j];
    Point(n + k) = {x[j] * Cos(a) - side * Sin(a), x[j] * Sin(a) + side * Cos(a), 0, size[j]};
  EndFor
  Point(n + 8) = {x[2] * Cos(a), x[2] * Sin(a), 0, middle};
  Point(n + 9) = {x[3] * Cos(a), x[3] * Sin(a), 0, coarse};
  path[] = {0, 1, 2, 3, 9, 4, 5, 6, 7};
  For k In {0:7}
    Line(n + k) = {n + path[k], n + path[k + 1]};
  EndFor
  Line(n + 8) = {n + 2, n + 8}; Line(n + 9) = {n + 8, n + 5}; Line(n + 10) = {n + 8, n + 9};
  Circle(n + 11) = {last, 1, n};
  Curve Loop(n) = {n + 2, n + 3, -(n + 10), -(n + 8)};     Plane Surface(20 + 2 * s) = {n};
  Curve Loop(n + 1) = {n + 10, n + 4, n + 5, -(n + 9)};    Plane Surface(21 + 2 * s) = {n + 1};
  teeth[] += {n + 11, n:n + 7}; air[] += {n + 11, n, n + 1, n + 8, n + 9, n + 6, n + 7}; last = n + 7;
EndFor
Circle(34) = {last, 1, 24};

Curve Loop(1) = {10, 30, -20};
Curve Loop(2) = {-30, 11, under[], 31, -21};
Curve Loop(3) = {over[], 31, 22, -32, -12};
Curve Loop(4) = {13, 33, -23, -32};
Curve Loop(5) = {-33, 14, air[], 34, -24};
Curve Loop(6) = {teeth[], 34, 25, -35, -15};
For k In {1:6}
  Plane Surface(k) = {k};
EndFor

Physical Surface("stator") = {6};
Physical Surface("rotor") = {2};
Physical Surface("north") = {10};
Physical Surface("south") = {11};
Physical Surface("air") = {1, 3, 5};
Physical Surface("gap") = {4};
Physical Surface("U_go") = {20};
Physical Surface("V_back") = {21};
Physical Surface("V_go") = {22};
Physical Surface("W_back") = {23};
Physical Surface("W_go") = {24};
Physical Surface("U_back") = {25};
Physical Curve("outer") = {35};
Physical Curve("start") = {10:15};
Physical Curve("end") = {20:25};
