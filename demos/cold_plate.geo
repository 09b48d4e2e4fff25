// A silicon chip under a copper plate, with a channel of water above it. In millimetres.
//     gmsh -2 -format msh22 cold_plate.geo

SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, 12, 2};
Rectangle(2) = {0, -1, 0, 12, 1};
Rectangle(3) = {4, -1.5, 0, 4, 0.5};
BooleanFragments{Surface{1:3}; Delete;}{}

e = 1e-3;
MeshSize{:} = 0.6;
MeshSize{Point In BoundingBox{-e, -e, -e, 12 + e, 2 + e, e}} = 0.25;

Physical Surface("water") = {1};
Physical Surface("copper") = {2};
Physical Surface("chip") = {3};
Physical Curve("inlet") = Curve In BoundingBox{-e, -e, -e, e, 2 + e, e};
Physical Curve("outlet") = Curve In BoundingBox{12 - e, -e, -e, 12 + e, 2 + e, e};
Physical Curve("board") = Curve In BoundingBox{4 - e, -1.5 - e, -e, 8 + e, -1.5 + e, e};
