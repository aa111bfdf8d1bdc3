import numpy as np

from edgeemu.protocols.coded.theory import guessing, mds


def test_a_missing_symbol_is_found_only_if_the_filler_has_no_key():
    code = mds.Code(30, 20)
    content = np.random.default_rng(1).bytes(30)

    def tried(key):
        packets = mds.encode(code.cut(content, key), 5, 19)
        return guessing.decode_by_trial(code, 5 + np.arange(19), packets)

    assert guessing.can_try(code, 19) and not guessing.can_try(code, 18)
    assert code.join(tried(b"")) == content
    assert tried(b"key") is None
