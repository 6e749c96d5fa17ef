"""A vendor's register list, as CSV or XLSX, to a model file. `convert.py` shows the whole way.

| Step                                    | Files                                         |
|-----------------------------------------|-----------------------------------------------|
| a file to rows of text                  | files, workbook, cells                        |
| what each column holds, and which rows  | header, roles, selection, listing             |
| one matter of each row                  | addresses, tables, datatypes, shapes, scaling |
| the points, and the file                | points, model_text                            |

Nothing is guessed where a guess would give a wrong value. What the whole list leaves open becomes a Question
for the user. A row that is unclear raises RowError, and stays in the file as a comment.
"""
