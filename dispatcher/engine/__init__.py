"""The compiled core: arrays in, arrays out. `problem` names the arrays, and `insertion` is the heart."""
