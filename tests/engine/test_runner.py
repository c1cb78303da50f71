import numpy as np
import pytest
from threadpoolctl import threadpool_info

from quakefit_engine.runner import SerialRunner, batches, cut


def draw(shared, item, rng):
    return {
        "value": rng.random(1),
        "threads": [pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"],
    }


def values(seed, stage, count):
    return [block["value"][0] for block in SerialRunner(seed).map(stage, draw, shared=None, items=range(count))]


def test_a_generator_depends_on_seed_stage_and_index_alone():
    assert values(1, "fit", 3) == values(1, "fit", 5)[:3]
    assert len({*values(1, "fit", 3), *values(2, "fit", 3), *values(1, "bootstrap", 3)}) == 9


def test_tasks_have_one_blas_thread():
    assert set(SerialRunner(0).map("any", draw, shared=None, items=[0])[0]["threads"]) == {1}


@pytest.mark.parametrize("seconds_each", [1e-5, 1e-2, 30])
def test_cutting_covers_the_work_once_and_keeps_earlier_blocks(seconds_each):
    blocks = cut(5000, seconds_each, first=125)
    assert [unit for block in blocks for unit in block] == list(range(5000))
    assert all(len(block) == 1 or len(block) * seconds_each <= 32 for block in blocks)
    assert cut(9000, seconds_each, first=125)[: len(blocks) - 1] == blocks[:-1]
    assert all(len(block) == 1 or len(block) * seconds_each <= 2 for block in blocks[:500])


@pytest.mark.parametrize("rows", [1, 4, 5, 20, 50])
def test_batches_hold_every_row_once_in_equal_sizes(rows):
    blocks = [{"n": part, "other": None} for part in np.split(np.arange(20), [3, 3, 15])]
    found = [batch["n"].tolist() for batch in batches(blocks, ["n"], rows)]
    assert found == [list(range(start, min(start + rows, 20))) for start in range(0, 20, rows)]
