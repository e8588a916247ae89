from support.fuzz import damaged, seed_files, survives


def test_damaged_files_are_read_or_refused_in_one_line(tmp_path):
    for name, original in seed_files(tmp_path).items():
        assert survives(tmp_path, original), name
        assert not all([survives(tmp_path, damaged(original, seed)) for seed in range(60)]), name  # noqa: C419
