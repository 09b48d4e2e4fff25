"""One reader per file format, each returning the same `Contents`.

meshio, VTK and h5py do the parsing, in a child process (`library.py`), and the readers guard
against what they would drop. Gmsh, VTU and XDMF have parsers of our own because meshio loses data
there: it keeps only the last piece of a VTU file, skips cell types that it does not know, keeps one
group per Gmsh entity, and refuses many XDMF and `Mesh.SaveAll` files. The other parsers say what
the libraries get wrong; neither reads FreeFEM, COMSOL or I-DEAS.
"""
