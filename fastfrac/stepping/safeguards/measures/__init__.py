"""The numerical tools of the safeguards. They measure, and neither warn nor stop."""
