// A square aquifer, with fine cells between its four wells.
//     gmsh -2 -format msh22 injection.geo

half = 150.125;
Point(1) = {-half, -half, 0};
Point(2) = {half, -half, 0};
Point(3) = {half, half, 0};
Point(4) = {-half, half, 0};
For i In {1:4}
  Line(i) = {i, i % 4 + 1};
EndFor
Curve Loop(1) = {1:4};
Plane Surface(1) = {1};

Field[1] = MathEval;
Field[1].F = "3.2 + 0.45 * Max(Sqrt(x^2 + y^2) - 36, 0)";
Background Field = 1;
Mesh.MeshSizeExtendFromBoundary = 0;
Mesh.MeshSizeFromPoints = 0;

Physical Curve("closed") = {1, 3};
Physical Curve("open") = {2, 4};
Physical Surface("aquifer") = {1};
