"""How relatives depend on each other. Nothing outside this package integrates over a family."""
