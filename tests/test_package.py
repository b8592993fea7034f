import gridbound as gb


def test_every_public_name_resolves():
    assert all(getattr(gb, name) for name in gb.__all__)
