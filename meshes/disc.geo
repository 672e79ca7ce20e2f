// The fluid within a drop: triangles in the unit half disc in (z, rho), drawn as Gmsh's (x, y).
// Each arc between two of the angles[] is one cell edge, as it is in the mesh outside.

DefineConstant[
  angular_cells = {15, Min 2, Step 1, Name "Parameters/angular_cells"},
  middle_cell = {0.5, Name "Parameters/middle_cell"},
  apex = {0.8, Name "Parameters/apex"}
];
If (!Exists(angles))
  For ray In {0:angular_cells}
    angles[ray] = Pi * ray / angular_cells;
  EndFor
EndIf
arcs = #angles[] - 1;

// Cells are as small as the arcs beside them, and grow toward the centre.
centre = arcs + 2;
Point(centre) = {0, 0, 0, middle_cell};
For ray In {0:arcs}
  before = (ray > 0) ? ray - 1 : ray;
  after = (ray < arcs) ? ray + 1 : ray;
  size[ray] = (angles[after] - angles[before]) / (after - before);
  rho = (angles[ray] > Pi - 1e-9) ? 0 : Sin(angles[ray]);
  Point(ray + 1) = {Cos(angles[ray]), rho, 0, size[ray]};
  If (ray > 0)
    Circle(ray) = {ray, centre, ray + 1};
    Transfinite Curve{ray} = 2;
  EndIf
EndFor

// Angles that end at the equator give a quarter disc, for the solver to mirror. If they end
// short of it, a notch down to (0, apex) leaves room for one triangle across the mirror.
last = arcs + 1;
If (angles[arcs] < Pi / 2 - 1e-9)
  Point(centre + 1) = {0, apex, 0, size[arcs]};
  Line(newc) = {last, centre + 1};
  Transfinite Curve{arcs + 1} = 2;
  last = centre + 1;
EndIf
closing = newc;
Line(closing) = {last, centre};
Line(closing + 1) = {centre, 1};
Curve Loop(1) = {1:closing + 1};
Plane Surface(1) = {1};
