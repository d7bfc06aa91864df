// One pole of an induction motor with 4 poles, 36 slots and 28 bars, in millimetres.

shaft = 14; rotor = 39.7; bore = 40.15; yoke = 67;  // radii
fine = 1.1; middle = 3; coarse = 6;                 // sizes of elements

Point(1) = {0, 0, 0, coarse};
radii[] = {shaft, rotor, rotor + 0.15, bore - 0.15, bore, yoke};
sizes[] = {coarse, fine, fine, fine, fine, coarse};
For k In {0:5}
  Point(10 + k) = {radii[k], 0, 0, sizes[k]};
  Point(20 + k) = {0, radii[k], 0, sizes[k]};
  Line(10 + k) = {k ? 9 + k : 1, 10 + k};
  Line(20 + k) = {k ? 19 + k : 1, 20 + k};
  If (k != 1 && k != 4)
    Circle(30 + k) = {10 + k, 1, 20 + k};
  EndIf
EndFor

// The rotor's slots, then the stator's: their corners' distances from the axis, and half-widths.
counts[] = {7, 9};
x[] = {Sqrt(rotor^2 - 0.5^2), 39, 38, 27, Sqrt(bore^2 - 1.1^2), 41, 41.8, 54};
y[] = {0.5, 0.5, 2, 0.9, 1.1, 1.1, 1.8, 2.8};
size[] = {fine, fine, 1.5 * fine, middle, fine, fine, middle, coarse};
For part In {0:1}
  last = 11 + 3 * part; iron[] = {}; air[] = {};
  For s In {0:counts[part] - 1}
    a = (s + 0.5) * Pi / 2 / counts[part]; n = 100 + 200 * part + 20 * s;
    For k In {0:7}
      j = 4 * part + (k < 4 ? k : 7 - k); side = k < 4 ? -y[j] : y[j];
      Point(n + k) = {x[j] * Cos(a) - side * Sin(a), x[j] * Sin(a) + side * Cos(a), 0, size[j]};
    EndFor
    For k In {0:6}
      Line(n + k) = {n + k, n + k + 1};
    EndFor
    Line(n + 7) = {n + 1, n + 6};
    Circle(n + 8) = {last, 1, n};
    Curve Loop(n) = {n + 1:n + 5, -(n + 7)};
    Plane Surface(10 + 10 * part + s) = {n};
    iron[] += {n + 8, n:n + 6}; air[] += {n + 8, n, n + 7, n + 6}; last = n + 7;
  EndFor
  Circle(31 + 3 * part) = {last, 1, 21 + 3 * part};
  If (part)
    Curve Loop(5) = {-33, 14, air[], 34, -24};
    Curve Loop(6) = {iron[], 34, 25, -35, -15};
  Else
    Curve Loop(2) = {-30, 11, iron[], 31, -21};
    Curve Loop(3) = {air[], 31, 22, -32, -12};
  EndIf
EndFor
Curve Loop(1) = {10, 30, -20};
Curve Loop(4) = {13, 33, -23, -32};
For k In {1:6}
  Plane Surface(k) = {k};
EndFor

Physical Surface("stator") = {6};
Physical Surface("rotor") = {2};
Physical Surface("air") = {1, 3, 5};
Physical Surface("gap") = {4};
Physical Surface("bars") = {10:16};
Physical Surface("U_go") = {20:22};
Physical Surface("W_back") = {23:25};
Physical Surface("V_go") = {26:28};
Physical Curve("outer") = {35};
Physical Curve("start") = {10:15};
Physical Curve("end") = {20:25};
