// A basin with a vent in its left wall and a round pillar in the vent's way.

size = 0.07;
Mesh.MeshSizeMax = size;

Point(1) = {0, 0, 0};
Point(2) = {2.5, 0, 0};
Point(3) = {2.5, 1, 0};
Point(4) = {0, 1, 0};
Point(5) = {0, 0.62, 0};
Point(6) = {0, 0.42, 0};
For i In {1:6}
  Line(i) = {i, i % 6 + 1};
EndFor

Point(7) = {1.1, 0.45, 0};
Point(8) = {1.26, 0.45, 0, size / 2};
Point(9) = {0.94, 0.45, 0, size / 2};
Circle(7) = {8, 7, 9};
Circle(8) = {9, 7, 8};

Curve Loop(1) = {1:6};
Curve Loop(2) = {7, 8};
Plane Surface(1) = {1, 2};

Physical Curve("vent") = {5};
Physical Curve("walls") = {1:4, 6};
Physical Curve("pillar") = {7, 8};
Physical Surface("basin") = {1};
