import { InputError, messageOf } from '../../base/errors.ts';
import type { WorkerManager } from '../../isolation/index.ts';
import { guessArguments } from '../plan/arguments.ts';
import type { JobMessage, JobOptions } from '../process/job.ts';
import { parametersOf } from '../plan/source-text.ts';
import { setUp, Fixture } from '../run/fixture.ts';
import { readManifest, readDriverUnderTest } from '../plan/driver-under-test.ts';
import { MutantRunner } from './mutant-runner.ts';
import { Bystander } from './bystander.ts';
import { MutableDriver } from './mutable-driver.ts';
import { Traffic } from './traffic.ts';

/** Every fault is restarted at once: quarantine would end the campaign. */
const RESTART = { max: Number.MAX_SAFE_INTEGER, withinMs: 0 };

/** Runs `mutants` on one core. Stops after a mutant that escapes, since the core can then no longer be trusted. */
export async function runMutants(
  module: string,
  options: JobOptions,
  mutants: readonly number[],
  workers: WorkerManager,
  send: (message: JobMessage) => void,
): Promise<void> {
  const dut = await readDriverUnderTest(module, options, workers);
  if (dut.sources.some(({ type }) => type === 'qemu')) {
    throw new InputError(
      "mutants run on simulated devices only; change the board's 'qemu' source to 'simulated'",
    );
  }
  const code = new MutableDriver(dut, workers);
  const setup = setUp(dut, await readManifest(code));
  const fixture = await Fixture.open(setup);
  const bystander = await Bystander.start(fixture, workers);
  try {
    const driver = await fixture.load(code, { restart: RESTART, timeoutMs: dut.worker.timeoutMs });
    const [device, second] = [fixture.device(0), setup.hardware === 'stub' ? undefined : fixture.device(1)];
    const unbound = (why: unknown) =>
      new InputError(`no device was bound (${messageOf(why)}); give it a simulated one with --board`);
    if (!device) throw unbound('none matches its ID table');
    await fixture.bind(device).catch((error: unknown) => Promise.reject(unbound(error)));
    if (second) await Bystander.addPeer(fixture, workers, dut, second);
    const calls = setup.manifest.ops
      .filter((op) => !options.skip?.includes(op))
      .map((op) => ({
        op,
        args: options.calls?.[op] ?? guessArguments(parametersOf(code.opSources[op] ?? ''), 'named'),
      }));
    const runner = new MutantRunner(
      fixture,
      code,
      driver,
      device,
      new Traffic(fixture, second?.driver ? [0, 1] : [0], calls),
    );
    await runner.recordBaseline();
    for (const mutant of mutants) {
      const mutation = code.pick(options.seed ?? 1, mutant, runner.hits);
      send({ type: 'mutating', driver: driver.name, mutant, description: code.describe(mutation) });
      const result = { ...(await runner.run(mutation)), bystander: await bystander.harm() };
      send({ type: 'mutant', result });
      if (result.unrecovered !== undefined || result.bystander !== undefined) return;
    }
  } finally {
    bystander.stop();
    await fixture.core.close();
  }
}
