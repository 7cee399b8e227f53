/** The `linux` source: a read-only mirror of the machine's PCI, USB, platform and tty devices. */
import { Mutex } from 'async-mutex';
import * as v from 'valibot';
import { messageOf } from '../../base/errors.ts';
import { nonEmptyText } from '../../buses/ids.ts';
import type { OpenSource, SourceContext } from '../source.ts';
import { Mirror } from './mirror.ts';
import { sysfsRoot } from './scan.ts';

export const linuxSchema = v.strictObject({
  type: v.literal('linux'),
  root: v.optional(nonEmptyText, '/sys'),
  pollMs: v.optional(v.pipe(v.number(), v.integer(), v.minValue(10), v.maxValue(3_600_000)), 500),
});

export interface LinuxSource extends OpenSource {
  /** Looks for plugged and unplugged devices now, and resolves when they are added and removed. */
  rescan(): Promise<void>;
}

/** It polls: sysfs raises no inotify events, and Node has no netlink socket for the kernel's uevents. */
export async function openLinux(
  { root, pollMs }: v.InferOutput<typeof linuxSchema>,
  context: SourceContext,
): Promise<LinuxSource> {
  const mirror = new Mirror(await sysfsRoot(root), context);
  await mirror.fill();

  const scanning = new Mutex();
  const rescan = () => scanning.runExclusive(() => mirror.update());
  let closed = false;
  let lastProblem = '';
  const poll = async () => {
    const problem = await rescan().then(() => '', messageOf);
    if (closed) return;
    if (problem && problem !== lastProblem) context.log('warn', problem);
    lastProblem = problem;
    timer.refresh();
  };
  const timer = setTimeout(() => void poll(), pollMs);

  return {
    rescan,
    async close() {
      closed = true;
      clearTimeout(timer);
      mirror.stop();
      await scanning.waitForUnlock();
    },
  };
}
