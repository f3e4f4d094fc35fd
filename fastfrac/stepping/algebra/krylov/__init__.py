"""Operators that no transform makes diagonal. They are applied by transforms, and solved with by iteration."""
