from fleetsweep.cluster.placement import Placement


def homes(shares):
    return {block: worker for worker, blocks in shares.items() for block in blocks}


def test_blocks_stay_put_and_even_as_calls_widen():
    placement, before = Placement(), {}
    for count in (2, 6, 30):
        shares = placement.assign(range(count), "ab")
        assert [len(share) for share in shares.values()] == [count // 2] * 2
        assert homes(shares).items() >= before.items()
        before = homes(shares)


def test_only_the_blocks_that_must_move_do():
    placement = Placement()
    two = homes(placement.assign(range(12), "ab"))
    three = homes(placement.assign(range(12), "abc"))
    assert [three[block] for block in two if two[block] != three[block]] == ["c"] * 4
    after_loss = homes(placement.assign(range(12), "bc"))
    assert {three[block] for block in three if three[block] != after_loss[block]} == {"a"}
