// An example of a body of your own: an egg, in (z, rho) drawn as Gmsh's (x, y).
// To mesh it:  gmsh -2 egg.geo        To use it:  --set mesh.file=egg.msh

DefineConstant[
  front = {1.4, Name "Parameters/front"},
  back = {0.9, Name "Parameters/back"},
  waist = {0.9, Name "Parameters/waist"},
  outer_radius = {30, Name "Parameters/outer_radius"},
  surface_cell = {0.3, Name "Parameters/surface_cell"}
];

// Two quarters of ellipses make the body. The origin must lie inside it.
Point(1) = {0, 0, 0};
Point(2) = {front, 0, 0, surface_cell / 2};
Point(3) = {0, waist, 0, surface_cell};
Point(4) = {-back, 0, 0, surface_cell};
Ellipse(1) = {2, 1, 2, 3};
Ellipse(2) = {3, 1, 4, 4};

// The outer boundary is a half circle about the origin. Gmsh needs it in two arcs.
// Cells can be large, since the fields have a high degree.
far_cell = 0.6 * outer_radius;
Point(5) = {outer_radius, 0, 0, far_cell};
Point(6) = {0, outer_radius, 0, far_cell};
Point(7) = {-outer_radius, 0, 0, far_cell};
Circle(3) = {5, 1, 6};
Circle(4) = {6, 1, 7};

Line(5) = {2, 5};
Line(6) = {7, 4};
Curve Loop(1) = {5, 3, 4, 6, -2, -1};
Plane Surface(1) = {1};

Physical Curve("particle") = {1, 2};
Physical Curve("outer") = {3, 4};
Physical Curve("axis") = {5, 6};
Physical Surface("fluid") = {1};

// Straight cells would make the body a polygon.
Mesh.ElementOrder = 3;
