"""The functions of one number that an algebra applies to A."""
