"""One module a command, named after it. Each has a function `command` and imports heavy modules inside it."""
