"""What runs the notebooks: the command line, Papermill, the manifest, the pages and the report.

cli -> catalogue, profiles and parameters -> runs -> execution -> folder, manifest, pages, report

It may import `study` and the library. Nothing imports it.
"""
