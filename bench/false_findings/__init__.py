"""How often a default fit gives a finding on tables that mislead, and its power there."""
