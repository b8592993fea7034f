"""How injections vary: boxes, fuzzy numbers, ellipsoids, polytopes and distributions."""
