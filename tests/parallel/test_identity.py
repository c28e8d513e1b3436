from soroush_sched.parallel import identity


def test_any_edit_to_the_source_makes_another_identity_but_where_it_lies_does_not(tmp_path, monkeypatch):
    def identity_of(folder, files):
        for name, content in files.items():
            (tmp_path / folder / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / folder / name).write_bytes(content)
        monkeypatch.setattr(identity, "_PACKAGE", tmp_path / folder)
        return identity.code_identity.__wrapped__()

    first = identity_of("first", {"deep/rule.py": b"x = 1\n"})
    assert identity_of("copy", {"deep/rule.py": b"x = 1\r\n", ".checkpoints/old.py": b"x = 0"}) == first
    assert identity_of("corrected", {"deep/rule.py": b"x = 2\n"}) != first
