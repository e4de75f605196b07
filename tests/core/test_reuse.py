"""Results are reused for equal arguments, and only inside ``reusing()``."""

import numpy as np

from sm_extcontrol._core.reuse import reusable, reusing
from sm_extcontrol._core.rows import ModelMatrix


def test_only_equal_arguments_share_a_result():
    @reusable
    def fresh(*arguments):
        return object()

    x, learner = np.arange(6.0).reshape(3, 2), object()
    distinct = [
        (x,),
        (x + 1,),
        (x.reshape(2, 3),),
        (np.asfortranarray(x.reshape(2, 3).T),),  # the same bytes as x, in another order
        (ModelMatrix(x, ("a", "b")), slice(0, 2)),
        (ModelMatrix(x, ("a", "b")), slice(0, 3)),
        (ModelMatrix(x + 1, ("a", "b")), slice(0, 2)),
        (learner,),
        (object(),),
    ]
    with reusing():
        results = [fresh(*arguments) for arguments in distinct]
        assert len(set(results)) == len(distinct)
        assert fresh(x.copy()) is results[0]
        assert fresh(ModelMatrix(x.copy(), ("a", "b")), slice(0, 2)) is results[4]
        assert fresh(learner) is results[7]
    assert fresh(x) is not fresh(x)
