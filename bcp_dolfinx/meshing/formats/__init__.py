"""One parser per file format, each returning the same `Contents`.

meshio would lose data here: it keeps only the last piece of a VTU file, skips cell types that it
does not know, keeps one group per Gmsh entity, and refuses many XDMF and `Mesh.SaveAll` files.
"""
