// The fluid around a spheroid on the axis of a tube, in (z, rho) drawn as Gmsh's (x, y).
// Rings of curved quadrilaterals fill a box around the particle, and rows of rectangles lead from
// the box to each end.

DefineConstant[
  radius = {2, Name "Parameters/radius"},
  half_length = {100, Name "Parameters/half_length"},
  along = {1, Name "Parameters/semi-axis along z"},
  across = {1, Name "Parameters/semi-axis along rho"},
  first_cell = {0.388, Name "Parameters/first_cell"},
  radial_cells = {15, Min 2, Step 1, Name "Parameters/radial_cells"},
  angular_cells = {16, Min 4, Step 4, Name "Parameters/angular_cells"},
  split = {0, Min 0, Max 0.5, Name "Parameters/split"}
];

// The rings are confocal with the particle, up to this depth. In a narrow tube they are squeezed
// toward the axis, so that all of them pass through the gap. In a short one they are squeezed in z.
short = Min(along, across);
z_focus = along^2 - short^2;
rho_focus = across^2 - short^2;
depth = Max(Sqrt(radius^2 - rho_focus) - short, 0.6);
z_reach = Sqrt((short + depth)^2 + z_focus);
box = Min(z_reach, along + 0.7 * (half_length - along));
z_squeeze = (box - along) / (z_reach - along);
rho_squeeze = (radius - across) / (Sqrt((short + depth)^2 + rho_focus) - across);

// radial_cells would reach to r = 100. Ring widths grow from first_cell, by a ratio that is
// bisected for. Where rings of that width would overfill the depth, they are even.
rings = Max(2, Ceil(radial_cells * Max(1 / 3, Log(1 + depth) / Log(100)) - 1e-9));
low = 1;
high = Max(1, (depth / first_cell)^(1 / (rings - 1)));
For trial In {1:60}
  ratio = (low + high) / 2;
  reach[] = {0};
  For ring In {1:rings}
    reach[ring] = reach[ring - 1] + first_cell * ratio^(ring - 1);
  EndFor
  If (reach[rings] > depth)
    high = ratio;
  Else
    low = ratio;
  EndIf
EndFor

// For a jump on the surface, the first ring is split at a share of its width.
If (split > 0)
  reach[] = {0, split * reach[1], reach[{1:rings}]};
  rings += 1;
EndIf

// Each of the eccentric angles[] has a ray. One must be at the equator, since Gmsh cannot draw an
// arc of an ellipse that is its own mirror image. Two lead to the corners of the box.
If (!Exists(angles))
  For ray In {0:angular_cells}
    angles[ray] = Pi * ray / angular_cells;
  EndFor
EndIf
rays = #angles[];
front = 1;
rear = rays - 2;
For ray In {1:rays - 2}
  If (Fabs(angles[ray] - Pi / 4) < Fabs(angles[front] - Pi / 4) - 1e-9)
    front = ray;
  EndIf
  If (Fabs(angles[rays - 1 - ray] - 3 * Pi / 4) < Fabs(angles[rear] - 3 * Pi / 4) - 1e-9)
    rear = rays - 1 - ray;
  EndIf
EndFor

// Entity rays * ring + ray + 1 belongs to that ring and ray. Spokes are numbered after the arcs.
spokes = rays * (rings + 1);
centre = spokes + 1;
Point(centre) = {0, 0, 0};
axis[] = {};
For ring In {0:rings}
  minor = short + depth * reach[ring] / reach[rings];
  a = along + z_squeeze * (Sqrt(minor^2 + z_focus) - along);
  b = across + rho_squeeze * (Sqrt(minor^2 + rho_focus) - across);
  For ray In {0:rays - 1}
    tag = rays * ring + ray + 1;
    on_axis = ray == 0 || ray == rays - 1;
    angle = angles[ray];
    corner = angles[(angle < Pi / 2) ? front : rear];
    If (ring < rings)
      z = a * Cos(angle);
      rho = b * Sin(angle);
    ElseIf (ray < front || ray > rear)
      z = (ray < front) ? box : -box;
      rho = radius * Tan(angle) / Tan(corner);
    Else
      z = box * Fabs(Tan(corner)) / Tan(angle);
      rho = radius;
    EndIf
    Point(tag) = {z, on_axis ? 0 : rho, 0};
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
    ElseIf (Fabs(a - b) < 1e-9)
      Circle(tag) = {tag, centre, tag + 1};
    Else
      Ellipse(tag) = {tag, centre, rays * ring + 1, tag + 1};
    EndIf
    If (ring > 0)
      Curve Loop(tag) = {spokes + tag, tag, -(spokes + tag + 1), -(tag - rays)};
      Plane Surface(tag) = {tag};
    EndIf
  EndFor
EndFor
Transfinite Curve{:} = 2;

// The rows' cells grow from about a third of the radius. Their entities are numbered after the rest.
stretch = 1 + 2 * (half_length - box) / radius;
columns = Ceil(radial_cells * Log(stretch) / Log(1000));
on_box = rays * rings + 1;
ends[] = {};
For ray In {0:rays - 1}
  If (ray <= front || ray >= rear)
    tag = 2 * spokes + ray + 2;
    start[] = Point{on_box + ray};
    Point(tag) = {(ray <= front) ? half_length : -half_length, start[1], 0};
    Line(tag) = {on_box + ray, tag};
    Transfinite Curve{tag} = columns + 1 Using Progression stretch^(1 / columns);
    If (ray != 0 && ray != rear)
      Line(tag + rays) = {tag - 1, tag};
      Transfinite Curve{tag + rays} = 2;
      ends[] += tag + rays;
      Curve Loop(tag) = {tag - 1, tag + rays, -tag, -(on_box + ray - 1)};
      Plane Surface(tag) = {tag};
    EndIf
  EndIf
EndFor
Transfinite Surface{:};
Recombine Surface{:};

row = 2 * spokes + 2;
Physical Curve("particle", 1) = {1:rays - 1};
Physical Curve("axis", 3) = {axis[], row, row + rays - 1};
Physical Surface("fluid", 4) = {Surface{:}};
Physical Curve("wall", 5) = {on_box + front:on_box + rear - 1, row + front, row + rear};
Physical Curve("ends", 6) = {ends[]};

// The highest order that DOLFINx's reader takes. The solver raises it for its own use.
Mesh.ElementOrder = 3;
