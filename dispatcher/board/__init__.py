"""The live board: a read-only page and JSON over what the dispatcher has committed."""
