"""How an algorithm hands out independent tasks, without knowing where they run."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TypeAlias, TypeVar

from ensemble.threads import in_threads

Task: TypeAlias = Sequence[object]
"""The arguments of one call."""
Output = TypeVar("Output")
Value = TypeVar("Value")


class Executor:
    """Runs pure functions in this process. Its subclass `runtime.Cluster` has workers."""

    @property
    def has_workers(self) -> bool:
        """Whether the next task would leave this process."""
        return False

    @property
    def workers(self) -> int:
        """How many tasks can run at once."""
        return 1

    def share(self, value: Value) -> Value:
        """A stand-in for a large argument of many tasks, which then travels to each worker once."""
        return value

    def map(
        self,
        function: Callable[..., Output],
        tasks: Sequence[Task],
        label: str | None = None,
        *,
        upcoming: float = 0,
        small: bool = False,
    ) -> Iterator[Output]:
        """`function(*task)` for each task, in their order. A `label` names their progress.

        `upcoming` is the work that later calls will bring, counted in tasks like these.
        Tasks with `small` results may travel together.
        """
        return in_threads(function, tasks)

    def call(self, function: Callable[..., Output], *arguments: object, label: str | None = None) -> Output:
        (result,) = self.map(function, [arguments], label)
        return result

    def hold(self, function: Callable[..., Output], tasks: Sequence[Task], label: str | None = None) -> list[Output]:
        """Stand-ins for results that only later tasks need. They stay on the workers that make them."""
        return [self.share(each) for each in self.map(function, tasks, label)]

    def ask(self, function: Callable[..., list[Output]], tasks: Sequence[Task]) -> list[Output]:
        """The tasks' lists, end to end. Each task runs where its arguments are held."""
        return [each for part in in_threads(function, tasks) for each in part]

    def track(
        self,
        items: Iterable[Output],
        label: str,
        total: int | None = None,
        size: Callable[[Output], int] = lambda _: 1,
    ) -> Iterator[Output]:
        """Show progress through `items`, each of which counts as its `size`."""
        return iter(items)
