from incomefluct.cache import fingerprint


def test_a_fingerprint_follows_the_text_and_not_its_line_ends(tmp_path):
    texts = {"unix": b"a = 1\n", "windows": b"a = 1\r\n", "other": b"a = 2\n"}
    for name, text in texts.items():
        (tmp_path / name).write_bytes(text)
    unix, windows, other = (fingerprint(str(tmp_path / name)) for name in texts)
    assert unix == windows != other
