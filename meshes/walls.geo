// The fluid around a particle above a floor, or between two walls, in (z, rho) drawn as Gmsh's (x, y).
// Rings of curved quadrilaterals fill a box around the unit sphere. Layers of rectangles lead from the
// box to the floor and to the top, and columns of them to an outer cylinder.
//
// Here each layer and each column has the width 1. The package maps these nodes smoothly to those of
// any gap, which grades the cells for it and lets one mesh follow the particle.

DefineConstant[
  side = {2.5, Name "Parameters/half width of the box"},
  layers_above = {6, Min 1, Step 1, Name "Parameters/layers above"},
  layers_below = {4, Min 1, Step 1, Name "Parameters/layers below"},
  columns = {6, Min 1, Step 1, Name "Parameters/columns"},
  has_ceiling = {0, Choices{0, 1}, Name "Parameters/ceiling"},
  is_mirror = {0, Choices{0, 1}, Name "Parameters/mirror"}
];

// The rings have the radii[], from 1 on, and each of the angles[] has a ray. The rays with the
// numbers corners[] lead to the upper and the lower corner of the box.
If (!Exists(radii))
  radii[] = {1, 1.3, 1.7};
EndIf
If (!Exists(angles))
  For ray In {0:12}
    angles[ray] = Pi * ray / 12;
  EndFor
  corners[] = {3, 9};
EndIf
rings = #radii[];
rays = #angles[];
upper = corners[0];
lower = corners[1];
top = side / Tan(angles[upper]);
bottom = side / Tan(angles[lower]);

// Entity rays * ring + ray + 1 belongs to that ring and ray. Spokes are numbered after the arcs.
spokes = rays * (rings + 1);
centre = spokes + 1;
Point(centre) = {0, 0, 0};
axis[] = {};
For ring In {0:rings}
  For ray In {0:rays - 1}
    tag = rays * ring + ray + 1;
    on_axis = ray == 0 || ray == rays - 1;
    If (ring < rings)
      r = radii[ring];
    ElseIf (ray < upper || ray > lower)
      r = ((ray < upper) ? top : bottom) / Cos(angles[ray]);
    Else
      r = side / Sin(angles[ray]);
    EndIf
    Point(tag) = {r * Cos(angles[ray]), on_axis ? 0 : r * Sin(angles[ray]), 0};
    If (ring > 0)
      Line(spokes + tag) = {tag - rays, tag};
      If (on_axis)
        axis[] += spokes + tag;
      EndIf
    EndIf
  EndFor
  For tag In {rays * ring + 1:rays * ring + rays - 1}
    If (ring == rings)
      Line(tag) = {tag, tag + 1};
    Else
      Circle(tag) = {tag, centre, tag + 1};
    EndIf
    If (ring > 0)
      Curve Loop(tag) = {spokes + tag, tag, -(spokes + tag + 1), -(tag - rays)};
      Plane Surface(tag) = {tag};
    EndIf
  EndFor
EndFor
Transfinite Curve{:} = 2;

// Outside, a line leads from each point of the box to the rim, and two from each corner.
// They are listed from the top of the axis to its bottom. A corner of the rim lies between those two.
on_box = rays * rings + 1;
z_top = top + layers_above;
z_floor = bottom - layers_below;
rim = side + columns;
roots[] = {on_box:on_box + upper, on_box + upper:on_box + lower, on_box + lower:on_box + rays - 1};
first = 2 * spokes + 2;
count = #roots[];
lid[] = {};
cylinder[] = {};
base[] = {};
For k In {0:count - 1}
  root[] = Point{roots[k]};
  tag = first + k;
  If (k <= upper)
    Point(tag) = {z_top, root[1], 0};
    cells = layers_above;
  ElseIf (k <= lower + 1)
    Point(tag) = {root[0], rim, 0};
    cells = columns;
  Else
    Point(tag) = {z_floor, root[1], 0};
    cells = layers_below;
  EndIf
  Line(tag) = {roots[k], tag};
  Transfinite Curve{tag} = cells + 1;

  edge = tag + count;
  If (k == upper + 1 || k == lower + 2)
    is_upper = k == upper + 1;
    Point(edge) = {is_upper ? z_top : z_floor, rim, 0};
    Line(edge) = {tag - 1, edge};
    Line(edge + count) = {edge, tag};
    Transfinite Curve{edge} = cells + 1;
    Transfinite Curve{edge + count} = (is_upper ? layers_above : columns) + 1;
    Curve Loop(tag) = {tag - 1, edge, edge + count, -tag};
    Plane Surface(tag) = {tag};
    If (is_upper)
      lid[] += edge;
      cylinder[] += edge + count;
    Else
      cylinder[] += edge;
      base[] += edge + count;
    EndIf
  ElseIf (k > 0)
    Line(edge) = {tag - 1, tag};
    Transfinite Curve{edge} = 2;
    Curve Loop(tag) = {tag - 1, edge, -tag, -roots[k - 1]};
    Plane Surface(tag) = {tag};
    If (k <= upper)
      lid[] += edge;
    ElseIf (k <= lower + 1)
      cylinder[] += edge;
    Else
      base[] += edge;
    EndIf
  EndIf
EndFor
Transfinite Surface{:};
Recombine Surface{:};

Physical Curve("particle", 1) = {1:rays - 1};
Physical Curve("axis", 3) = {axis[], first, first + count - 1};
Physical Surface("fluid", 4) = {Surface{:}};
If (has_ceiling)
  Physical Curve("outer", 2) = {cylinder[]};
  Physical Curve("ceiling", 8) = {lid[]};
Else
  Physical Curve("outer", 2) = {cylinder[], lid[]};
EndIf
If (is_mirror)
  Physical Curve("mirror", 9) = {base[]};
Else
  Physical Curve("floor", 7) = {base[]};
EndIf

// The highest order that DOLFINx's reader takes. The solver raises it for its own use.
Mesh.ElementOrder = 3;
