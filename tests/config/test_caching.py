from threading import Barrier, Thread

from densecast.config.caching import cached_property


def test_threads_may_nest_cached_properties_in_opposite_orders():
    both_inside, found = Barrier(2), {}

    class Node:
        def __init__(self, inner=None):
            self.inner = inner

        def _depth(self, name):
            if self.inner is None:
                return 0
            both_inside.wait()
            return 1 + getattr(self.inner, name)

        @cached_property
        def left(self):
            return self._depth("right")

        @cached_property
        def right(self):
            return self._depth("left")

    def ask(name):
        node = Node(Node())
        found[name] = getattr(node, name), vars(node)[name]

    threads = [Thread(target=ask, args=[name], daemon=True) for name in ("left", "right")]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join(30)
    assert found == {"left": (1, 1), "right": (1, 1)}
