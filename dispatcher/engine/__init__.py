"""The compiled core: arrays in, arrays out. `layout` names the arrays, and `insertion` is the heart."""
