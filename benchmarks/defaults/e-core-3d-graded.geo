// The same, with elements that grow from the edges of the gap. Its limit is the truth.
Include "e-core-3d.geo";
Field[1] = MathEval;
Field[1].F = "0.15 + 0.33 * Sqrt((y - 0.5)^2 + (Max(x, z) - 10)^2)";
Background Field = 1;
Mesh.MeshSizeExtendFromBoundary = 0;
