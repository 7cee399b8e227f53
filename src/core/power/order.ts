import { deferred } from '../../base/deferred.ts';
import type { DeviceNode } from '../model/device.ts';

/**
 * Runs `step` on each device as soon as those that must go before it are done, so independent devices go in
 * parallel. After a failure it starts no more, waits for those running, and throws the first error.
 */
export function inDependencyOrder(
  devices: Iterable<DeviceNode>,
  direction: 'up' | 'down',
  step: (device: DeviceNode) => Promise<void>,
): Promise<void> {
  // The graph is copied, as devices come and go meanwhile. Going down, the newest of equals starts first.
  const listed = direction === 'up' ? [...devices] : [...devices].reverse();
  type Task = { device: DeviceNode; blockers: number; unblocks: Task[] };
  const tasks = new Map<DeviceNode, Task>(
    listed.map((device) => [device, { device, blockers: 0, unblocks: [] }]),
  );
  for (const task of tasks.values()) {
    for (const first of direction === 'up' ? task.device.dependencies : task.device.dependents) {
      if (tasks.get(first)?.unblocks.push(task)) task.blockers++;
    }
  }

  const finished = deferred();
  const errors: unknown[] = [];
  let running = 1;
  const leave = () => {
    if (--running > 0) return;
    if (errors.length > 0) finished.reject(errors[0]);
    else finished.resolve();
  };
  async function run(task: Task): Promise<void> {
    running++;
    try {
      await step(task.device);
      for (const next of task.unblocks) if (--next.blockers === 0 && errors.length === 0) void run(next);
    } catch (error) {
      errors.push(error);
    }
    leave();
  }
  for (const task of [...tasks.values()].filter(({ blockers }) => blockers === 0)) void run(task);
  leave();
  return finished.promise;
}

/** The devices that `edges` lead to from `start`, however indirectly, nearest first. */
export function* reachable(start: DeviceNode, edges: 'dependencies' | 'dependents'): Iterable<DeviceNode> {
  const found = new Set(start[edges]);
  for (const device of found) {
    yield device;
    for (const next of device[edges]) found.add(next);
  }
}
