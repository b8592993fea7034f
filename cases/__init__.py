"""What a study is about: networks, their uncertainty and dynamics, and the files that hold them."""
