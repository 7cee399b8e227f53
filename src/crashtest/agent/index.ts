/**
 * The crash tester's agent, which observes a driver and injects faults from inside the driver's worker.
 *
 * The agent wraps the driver's callbacks (`definition.ts`) and the objects that they are given (`handles.ts`). Each
 * callback runs as a task (`tasks.ts`), and async hooks attribute every timer, socket and promise to the task that
 * created it (`resources.ts`). Each call from the driver to the runtime passes through `requests.ts`, where it may be
 * failed, delayed or paused (`fault-injection.ts`). When all tasks are idle, `scheduler.ts` jumps the driver's clock
 * ahead, so that sleeps and deadlines cost no real time. At unload, `audit.ts` reports what is still alive.
 *
 * All patches of Node and of libraries, and all uses of private APIs, are in `patches/`.
 */
import type { Instrument } from '../../worker/instrument.ts';
import type { GenericDevice } from '../../driver/types.ts';
import type { AgentCommands, Command } from '../protocol.ts';
import { Random } from '../../base/random.ts';
import { shutDown } from './audit.ts';
import { installClock } from './clock.ts';
import { checkQuiesced, watchDefinition } from './definition.ts';
import { callbackTexts, watchDevice, watchDriver } from './handles.ts';
import { link } from './link.ts';
import { deviceEnded, grownAt, measure, watchGrowth } from './memory.ts';
import { patchDescriptors } from './patches/descriptors.ts';
import { deepenStacks, patchRandom } from './patches/globals.ts';
import { patchLockLibraries } from './patches/lock-libraries.ts';
import { advance } from './scheduler.ts';
import { watchResources } from './resources.ts';
import { type TrackedBinding, within } from './tasks.ts';
import { beginStep, endStep, unpause } from './fault-injection.ts';

const bound = new Map<number, { readonly binding: TrackedBinding; readonly dev: GenericDevice }>();

const commands: AgentCommands = {
  configure(settings) {
    link.settings = settings;
    return patchLockLibraries();
  },
  callbackTexts: () => callbackTexts,
  beginStep,
  endStep,
  unpause,
  advance,
  async interrupt(device) {
    const { binding } = [...bound.values()].find(({ dev }) => dev.name === device) ?? {};
    if (binding?.state === 'active') await binding.interrupt?.().catch(() => {});
  },
  measure,
  watchGrowth,
  grownAt,
};

async function runCommand({ id, name, args }: Command): Promise<void> {
  const value: unknown = await Reflect.apply(commands[name], commands, args);
  link.post({ type: 'reply', id, value });
}

const agent: Instrument = (tester) => {
  patchRandom(new Random(Number(tester.data)));
  deepenStacks();
  link.post = (observation) => within(undefined, () => tester.send(observation));
  // SAFETY: the tester sends nothing but commands.
  tester.onMessage((command) => void within(undefined, () => runCommand(command as Command)));
  installClock();
  patchDescriptors();
  watchResources();
  return {
    definition: watchDefinition,
    driver: watchDriver,
    device(dev, id) {
      bound.set(id, { binding: watchDevice(dev, id), dev });
      return dev;
    },
    released(id) {
      const { binding, dev } = bound.get(id) ?? {};
      if (!binding || !dev) return;
      bound.delete(id);
      binding.interrupt = undefined;
      // After `shutdown` the machine is going down, and whatever still runs may go on.
      if (binding.shutDown) return void shutDown.add(id);
      binding.become('ended');
      checkQuiesced(binding, dev.present);
      deviceEnded(dev, binding);
    },
  };
};

export default agent;
