"""Small named pieces of a Pyomo model. Each takes the model and adds components to it."""
