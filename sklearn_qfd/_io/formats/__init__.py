"""A file for each format, with its reader and any writer. `registry` has the table of them.

``recognises(document)`` tells whether a file is of the format, and ``read(document)`` returns
its marks for each image. ``write(path, results)`` writes all scenes into one file. A format
with a file for each image has ``render(entry, results, path)``, which returns that file's text.
"""
