"""The robust dispatch, by adding worst cases to the model as a search finds them."""
