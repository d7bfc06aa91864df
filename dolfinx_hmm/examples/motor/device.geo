// One pole of a motor with 4 poles and 24 slots, in millimetres. Its axis is the origin.

shaft = 10; rotor = 30; bore = 30.6; yoke = 55;    // radii
neck = 31.6; bottom = 45;                          // where a slot begins and ends
opening = 1; top = 2; foot = 3.6;                  // its half-widths
under = 19.5; over = 22.5; half = 13; pocket = 18.3;  // the magnet, and the air at its ends
fine = 0.9; middle = 2.5; coarse = 5;              // sizes of elements

Point(1) = {0, 0, 0, coarse};
radii[] = {shaft, rotor, rotor + 0.2, bore - 0.2, bore, yoke};
sizes[] = {coarse, fine, fine, fine, fine, coarse};
For k In {0:5}
  Point(10 + k) = {radii[k], 0, 0, sizes[k]};
  Point(20 + k) = {0, radii[k], 0, sizes[k]};
  Line(10 + k) = {k ? 9 + k : 1, 10 + k};
  Line(20 + k) = {k ? 19 + k : 1, 20 + k};
  If (k != 4)
    Circle(30 + k) = {10 + k, 1, 20 + k};
  EndIf
EndFor

// The magnet lies across the diagonal.
across[] = {-pocket, -half, half, pocket};
For k In {0:3}
  Point(40 + k) = {(under - across[k]) / Sqrt(2), (under + across[k]) / Sqrt(2), 0, middle};
  Point(50 + k) = {(over - across[k]) / Sqrt(2), (over + across[k]) / Sqrt(2), 0, k % 3 ? middle : fine};
  Line(60 + k) = {40 + k, 50 + k};
EndFor
For k In {0:2}
  Line(40 + k) = {40 + k, 41 + k};
  Line(50 + k) = {50 + k, 51 + k};
  Curve Loop(10 + k) = {40 + k, 61 + k, -(50 + k), -(60 + k)};
  Plane Surface(10 + k) = {10 + k};
EndFor
Curve Loop(1) = {10, 30, -20};      Plane Surface(1) = {1};
Curve Loop(2) = {11, 31, -21, -30};
Curve Loop(13) = {40, 41, 42, 63, -52, -51, -50, -60};
Plane Surface(2) = {2, 13};
Curve Loop(3) = {12, 32, -22, -31}; Plane Surface(3) = {3};
Curve Loop(4) = {13, 33, -23, -32}; Plane Surface(4) = {4};

// Each slot's corners run from the bore, round the slot, and back to the bore.
x[] = {Sqrt(bore^2 - opening^2), neck, neck, bottom};
y[] = {opening, opening, top, foot};
size[] = {fine, fine, 2 * fine, coarse};
last = 14; iron[] = {}; air[] = {};
For s In {0:5}
  a = (7.5 + 15 * s) * Pi / 180; n = 100 + 20 * s;
  For k In {0:7}
    j = k < 4 ? k : 7 - k; side = k < 4 ? -y[j] : y[j];
    Point(n + k) = {x[j] * Cos(a) - side * Sin(a), x[j] * Sin(a) + side * Cos(a), 0, size[j]};
  EndFor
  For k In {0:6}
    Line(n + k) = {n + k, n + k + 1};
  EndFor
  Line(n + 7) = {n + 1, n + 6};
  Circle(n + 8) = {last, 1, n};
  Curve Loop(n) = {n + 1:n + 5, -(n + 7)};
  Plane Surface(20 + s) = {n};
  iron[] += {n + 8, n:n + 6}; air[] += {n + 8, n, n + 7, n + 6}; last = n + 7;
EndFor
Circle(34) = {last, 1, 24};
Curve Loop(5) = {-33, 14, air[], 34, -24};  Plane Surface(5) = {5};
Curve Loop(6) = {iron[], 34, 25, -35, -15}; Plane Surface(6) = {6};

Physical Surface("stator") = {6};
Physical Surface("rotor") = {2};
Physical Surface("magnet") = {11};
Physical Surface("air") = {1, 3, 5, 10, 12};
Physical Surface("gap") = {4};
Physical Surface("U_go") = {20, 21};
Physical Surface("W_back") = {22, 23};
Physical Surface("V_go") = {24, 25};
Physical Curve("outer") = {35};
Physical Curve("start") = {10:15};
Physical Curve("end") = {20:25};
