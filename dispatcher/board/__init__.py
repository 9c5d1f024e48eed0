"""The live board: a page and JSON over what the dispatcher has committed, and operators' actions."""
