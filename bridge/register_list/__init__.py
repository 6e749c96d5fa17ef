"""A vendor's register list, as CSV or XLSX, to a model file.

`files` gives rows of text, `header` and `roles` find what each column holds, and `listing` picks the rows.
`addresses`, `tables`, `datatypes` and `scaling` each read one matter from them, and `points` joins the four.
`model_text` writes the file.

Nothing is guessed where a guess would give a wrong value. What the whole list leaves open becomes a Question
for the user, and a row that is unclear raises RowError and stays in the file as a comment.
"""
