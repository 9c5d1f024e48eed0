"""The closed loop: drivers do what the output events say, and what they do becomes input events."""
