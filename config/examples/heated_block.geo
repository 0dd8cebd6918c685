// A mould plate of 2 x 1 x 0.4 with a cooling bore along its length and three heaters beside it.
// Mesh it with: gmsh -3 heated_block.geo
SetFactory("OpenCASCADE");

length = 2; width = 1; height = 0.4;
radius = 0.1;
e = 1e-4; // margin of the boxes that select entities

Box(1) = {0, 0, 0, length, width, height};
Cylinder(2) = {0, 0.75, height / 2, length, 0, 0, radius};
BooleanDifference(3) = {Volume{1}; Delete;}{Volume{2}; Delete;};

// The heaters are inserts let into the underside. Fragments make them share faces with the plate.
For i In {1:3}
  Box(10 + i) = {0.6 * i - 0.35, 0.15, 0, 0.3, 0.35, 0.15};
EndFor
BooleanFragments{Volume{3, 11:13}; Delete;}{}

body() = Volume{:};
For i In {1:3}
  heater() = Volume In BoundingBox{0.6 * i - 0.35 - e, 0.15 - e, -e, 0.6 * i - 0.05 + e, 0.5 + e, 0.15 + e};
  Physical Volume(Sprintf("heater_%g", i)) = {heater()};
  body() -= {heater()};
EndFor
Physical Volume("body") = {body()};

top() = Surface In BoundingBox{-e, -e, height - e, length + e, width + e, height + e};
bottom() = Surface In BoundingBox{-e, -e, -e, length + e, width + e, e};
clamp() = Surface In BoundingBox{-e, -e, -e, e, width + e, height + e};
bore() = Surface In BoundingBox{-e, 0.75 - radius - e, height / 2 - radius - e,
                                length + e, 0.75 + radius + e, height / 2 + radius + e};
sides() = Abs(CombinedBoundary{Volume{:};});
sides() -= {top(), bottom(), clamp(), bore()};

Physical Surface("top") = {top()};       // the face that shapes the part
Physical Surface("bottom") = {bottom()};
Physical Surface("clamp") = {clamp()};   // the end at x = 0
Physical Surface("bore") = {bore()};
Physical Surface("sides") = {sides()};   // the other three walls

Mesh.MeshSizeMax = 0.18;
Mesh.MeshSizeFromCurvature = 8;
Mesh.MeshSizeExtendFromBoundary = 0;
Mesh.MshFileVersion = 4.1;
