"""CSV and xlsx files as people save them: encodings, separators, numbers and times."""
