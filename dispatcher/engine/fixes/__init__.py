"""Fixes in, stays out: the compiled part of the tracker."""
