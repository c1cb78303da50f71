"""The runner that methods are handed: it returns stored blocks, and has the missing ones computed."""

from collections.abc import Generator, Mapping, Sequence, Sized
from contextlib import closing
from dataclasses import dataclass
from typing import Any, Protocol

from quakefit._progress import Reporter
from quakefit._store.blocks import BlockStore
from quakefit._store.identity import digest
from quakefit_engine.runner import Block, Task, run_task

Finished = Generator[tuple[int, Block], None, None]


class Executor(Protocol):
    def start(self) -> None:
        """Get ready to compute. It is called before each stage that has work left."""

    def compute(self, stage: str, task: Task, shared: Any, items: Mapping[int, Any], seed: int) -> Finished:
        """Each item's index and block, as they finish."""


class InProcess:
    def start(self) -> None:
        pass

    def compute(self, stage: str, task: Task, shared: Any, items: Mapping[int, Any], seed: int) -> Finished:
        for index, item in items.items():
            yield index, run_task(task, shared, item, seed, stage, index)


@dataclass(frozen=True)
class StoredRunner:
    executor: Executor
    store: BlockStore
    reporter: Reporter
    seed: int
    scope: str
    """Stands for whatever decides what is shared. A block is reused only for the same scope and item."""

    def map(self, stage: str, task: Task, *, shared: Any, items: Sequence[Any]) -> list[Block]:
        keys = [digest([self.scope, self.seed, repr(item)]) for item in items]
        sizes = [len(item) if isinstance(item, Sized) else 1 for item in items]
        stored = {index: self.store.load(stage, index, key) for index, key in enumerate(keys)}
        blocks = {index: block for index, block in stored.items() if block is not None}
        missing = {index: item for index, item in enumerate(items) if index not in blocks}
        tell = self.reporter.say if blocks else self.reporter.log
        tell(f"{stage}: reusing {len(blocks)} of {len(items)} blocks; {len(missing)} to compute")
        if missing:
            self.executor.start()
            with (
                self.reporter.stage(stage, total=sum(sizes), done=sum(sizes[index] for index in blocks)) as advance,
                closing(self.executor.compute(stage, task, shared, missing, self.seed)) as finished,
            ):
                for index, block in finished:
                    self.store.save(stage, index, keys[index], block)
                    blocks[index] = block
                    advance(sizes[index])
        return [blocks[index] for index in range(len(items))]
