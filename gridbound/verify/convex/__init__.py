"""The judgement of the DC models and the relaxations, which are conic programs."""
