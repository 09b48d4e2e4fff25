"""report.html and its pictures, drawn from a result folder in a child process."""
