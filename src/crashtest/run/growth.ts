/** Repeats a cycle, and sees whether the driver's memory keeps growing. */
import type { Device } from '../../core/api.ts';
import type { Cycle, MemoryUse, Violation } from '../protocol.ts';
import type { TestContext } from './test-context.ts';
import type { Fixture } from './fixture.ts';
import { WAIT_MS } from '../plan/steps.ts';
import type { AgentClient } from './instrumented-driver.ts';

/** Memory is measured after each window of `CYCLES` cycles. A leak is growth at this rate in every window. */
const CYCLES = 12;
const WINDOWS = 3;
const LEAK_BYTES_A_CYCLE = 4096;
/** A leak at this rate is certain after single cycles, and whole windows would run the driver out of memory. */
const OBVIOUS_BYTES_A_CYCLE = 1 << 19;
const WATCHED_CYCLES = 3;
const CALLS_A_CYCLE = 6;

type Agent = Pick<AgentClient, 'ask'>;

interface GrowthTest {
  readonly context: TestContext;
  readonly fixture: Fixture;
  readonly agent: AgentClient;
}

/** Runs one cycle, and calls `rest` at the point where the device is least busy. */
type Once = (rest?: () => Promise<void>) => Promise<void>;

/** Looks for growth over cycles of sleep, and then of probe and remove. `device` is unbound before and after. */
export async function findGrowth(test: GrowthTest, device: Device): Promise<Violation | undefined> {
  const { context, fixture } = test;
  // The first probe may move the driver to a process, whose agent is another.
  const agent: Agent = { ask: (name, ...args) => test.agent.ask(name, ...args) };
  const sleep: Once = async (rest) => {
    await fixture.core.suspend().catch(() => {});
    await rest?.();
    await fixture.core.resume();
  };
  const sleeper = ['resume', 'suspend', 'prepare', 'complete'].find(
    (callback) => context.callbackTexts[callback],
  );
  if (sleeper) {
    await fixture.bind(device);
    const overSleeps = () => growthOver(agent, 'sleep', sleep);
    // A history that a poller fills is no leak of resume's. Such a history grows when idle too, or is full by the
    // second run.
    const found = (await overSleeps()) && !(await growsWhenIdle(agent)) ? await overSleeps() : undefined;
    await fixture.unbind(device);
    if (found) return leak('suspend and resume', sleeper, found);
  }
  const calls = [...context.workingCalls.values()].slice(0, CALLS_A_CYCLE);
  const bindAndUse: Once = async (rest) => {
    await fixture.bind(device);
    for (const call of calls)
      await device.call(call.name ?? '', ...context.argumentsOf(call)).catch(() => {});
    await sleep();
    await fixture.unbind(device);
    await rest?.();
  };
  const found = await growthOver(agent, 'binding', bindAndUse);
  return found && leak('probe and remove', 'probe', found);
}

/** Whether memory grows in most idle windows. A single rise may be a table that the driver or V8 fills once. */
async function growsWhenIdle(agent: Agent): Promise<boolean> {
  const afterWait = () => agent.ask('advance', WAIT_MS).then(() => agent.ask('measure'));
  let [last, rises] = [await afterWait(), 0];
  for (let window = 0; window < WINDOWS; window++) {
    const next = await afterWait();
    if (next.bytes - last.bytes >= (CYCLES * LEAK_BYTES_A_CYCLE) / 2) rises++;
    last = next;
  }
  return rises > WINDOWS / 2;
}

interface Growth {
  readonly amount: string;
  readonly stack: string | undefined;
}

function leak(cycle: string, callback: string, { amount, stack }: Growth): Violation {
  const message = `memory grows with each cycle of ${cycle}: ${amount}`;
  return { kind: 'leak', rule: 'memory', message, stack, callback };
}

async function growthOver(agent: Agent, cycle: Cycle, once: Once): Promise<Growth | undefined> {
  const run = async (cycles: number): Promise<MemoryUse> => {
    for (let i = 1; i < cycles; i++) await once();
    // A timeout that has yet to end holds on to its data.
    await once(() => agent.ask('advance', WAIT_MS));
    return agent.ask('measure');
  };
  /** Describes the smallest growth per cycle over all windows. Gives `undefined` at the first window with no growth. */
  const growth = async (cycles: number, bytesThatCount: number) => {
    let [last, bytes, keepsDevices] = [await run(cycles), Infinity, true];
    for (let window = 0; window < WINDOWS; window++) {
      const next = await run(cycles);
      bytes = Math.min(bytes, (next.bytes - last.bytes) / cycles);
      keepsDevices &&= next.devices - last.devices >= cycles;
      if (bytes < bytesThatCount && !(keepsDevices && cycles > 1)) return undefined;
      last = next;
    }
    return bytes < bytesThatCount ? "each removed device's object stays reachable" : sizeOf(bytes);
  };
  const amount = (await growth(1, OBVIOUS_BYTES_A_CYCLE)) ?? (await growth(CYCLES, LEAK_BYTES_A_CYCLE));
  if (amount === undefined) return undefined;
  await agent.ask('watchGrowth', cycle);
  await run(WATCHED_CYCLES);
  return { amount, stack: await agent.ask('grownAt', WATCHED_CYCLES) };
}

/** Rounds to a power of four, so that one leak reads the same in every run. No power of two lies near a boundary. */
function sizeOf(bytes: number): string {
  const kilobytes = 4 ** Math.round(Math.log2(bytes / 1024) / 2 - 0.25);
  return `in the order of ${kilobytes < 1024 ? `${kilobytes} kB` : `${kilobytes / 1024} MB`} a cycle`;
}
