// A round vessel with two round rods in it.
//     gmsh -2 -format msh22 rods.geo

SetFactory("OpenCASCADE");
Mesh.MeshSizeMax = 0.09;
Mesh.MeshSizeFromCurvature = 24;

Disk(1) = {0, 0, 0, 1};
Disk(2) = {-0.45, 0, 0, 0.2};
Disk(3) = {0.45, 0, 0, 0.2};
BooleanDifference(4) = {Surface{1}; Delete;}{Surface{2, 3}; Delete;};

Physical Curve("left_rod") = Curve In BoundingBox{-0.7, -0.3, -1, -0.2, 0.3, 1};
Physical Curve("right_rod") = Curve In BoundingBox{0.2, -0.3, -1, 0.7, 0.3, 1};
Physical Surface("liquid") = {4};
