// The fluid around a unit sphere: a half annulus in (z, rho), drawn as Gmsh's (x, y).
// Each ring is bounded by true arcs, so every cell is a curved polar quadrilateral.

DefineConstant[
  outer_radius = {100, Name "Parameters/outer_radius"},
  first_cell = {0.388, Name "Parameters/first_cell"},
  radial_cells = {15, Min 2, Step 1, Name "Parameters/radial_cells"},
  angular_cells = {15, Min 2, Step 1, Name "Parameters/angular_cells"},
  split = {0, Min 0, Max 0.5, Name "Parameters/split"}
];

// Ring widths grow geometrically from first_cell. Bisect for the ratio that fills the gap.
// Where rings of that width would overfill it, the ratio ends at 1 and the rings are even.
gap = outer_radius - 1;
low = 1;
high = Max(1, (gap / first_cell)^(1 / (radial_cells - 1)));
For trial In {1:80}
  ratio = (low + high) / 2;
  reach[] = {0};
  For ring In {1:radial_cells}
    reach[ring] = reach[ring - 1] + first_cell * ratio^(ring - 1);
  EndFor
  If (reach[radial_cells] > gap)
    high = ratio;
  Else
    low = ratio;
  EndIf
EndFor

// For a jump on the surface, the first ring is split at a share of its width.
If (split > 0)
  reach[] = {0, split * reach[1], reach[{1:radial_cells}]};
EndIf
rings = #reach[] - 1;

// Rays at the angles[] cut the rings into sectors, each with its count of even cells[].
// An arc must be shorter than a half turn, so there are at least two sectors.
If (!Exists(angles))
  cells[] = {Floor(angular_cells / 2), angular_cells - Floor(angular_cells / 2)};
  angles[] = {0, Pi * cells[0] / angular_cells, Pi};
EndIf
rays = #angles[];

// Entity rays * ring + ray + 1 belongs to that ring and ray. Spokes are numbered after the arcs.
spokes = rays * (rings + 1);
centre = spokes + 1;
Point(centre) = {0, 0, 0};
axis[] = {};
For ring In {0:rings}
  radius = 1 + gap * reach[ring] / reach[rings];
  For ray In {0:rays - 1}
    tag = rays * ring + ray + 1;
    on_axis = ray == 0 || ray == rays - 1;
    Point(tag) = {radius * Cos(angles[ray]), on_axis ? 0 : radius * Sin(angles[ray]), 0};
    If (ring > 0)
      Line(spokes + tag) = {tag - rays, tag};
      Transfinite Curve{spokes + tag} = 2;
      If (on_axis)
        axis[] += spokes + tag;
      EndIf
    EndIf
  EndFor
  For sector In {0:rays - 2}
    tag = rays * ring + sector + 1;
    Circle(tag) = {tag, centre, tag + 1};
    Transfinite Curve{tag} = cells[sector] + 1;
    If (ring > 0)
      Curve Loop(tag) = {spokes + tag, tag, -(spokes + tag + 1), -(tag - rays)};
      Plane Surface(tag) = {tag};
    EndIf
  EndFor
EndFor
Transfinite Surface{:};
Recombine Surface{:};

Physical Curve("particle", 1) = {1:rays - 1};
Physical Curve("outer", 2) = {rays * rings + 1:rays * rings + rays - 1};
Physical Curve("axis", 3) = {axis[]};
Physical Surface("fluid", 4) = {Surface{:}};

// The highest order that DOLFINx's reader takes. The solver raises it for its own use.
Mesh.ElementOrder = 3;
