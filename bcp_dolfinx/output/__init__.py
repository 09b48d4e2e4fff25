"""The result folder: fields, history, summary, restart files and progress."""
