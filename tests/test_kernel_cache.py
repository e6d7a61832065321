from gnuradio.learnrx.core.kernels.compilation import _SharedIndex


def test_two_writers_at_once_do_not_swap_their_kernels(tmp_path, monkeypatch):
    first, second, reader = (_SharedIndex(tmp_path, "kernel", "stamp") for _ in range(3))

    def save_index_then_be_overtaken(overloads):
        _SharedIndex._save_index(first, overloads)
        second.save("complex", "complex code")

    monkeypatch.setattr(first, "_save_index", save_index_then_be_overtaken)
    monkeypatch.setattr(second, "_load_index", dict)  # It read the index before either wrote.
    first.save("float", "float code")
    assert reader.load("complex") == "complex code"
    assert reader.load("float") in ("float code", None)
