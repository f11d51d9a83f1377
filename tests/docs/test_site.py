from tests.docs.site import faults


def test_the_check_of_the_site_finds_each_kind_of_fault(tmp_path):
    (tmp_path / "good.html").write_text('<a id="a" href="#a"></a><a href="https://example.org">')
    assert list(faults(tmp_path, ["a"])) == []
    (tmp_path / "bad.html").write_text(
        '<a href="good.html#b"><img src="gone.png"><script src="//example.org/x.js"></script>'
        r"<mi>\nonsense</mi>"
    )
    (tmp_path / "bad.css").write_text("@import 'https://example.org/font.css';")
    assert list(faults(tmp_path, ["a", "b"])) == [
        "bad.html has a broken link to good.html#b",
        "bad.html has a broken link to gone.png",
        "bad.html loads //example.org/x.js",
        r"bad.html has \nonsense in a formula",
        "bad.css loads from a network",
        "the reference lacks b",
    ]
