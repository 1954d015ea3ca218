"""Turns one journal partition into published levels, exactly once, under Faust."""
