"""From the cells of ready-made triangles to books."""
