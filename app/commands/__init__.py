"""One module for each command. They parse, call and print, and import nothing heavy until run."""
