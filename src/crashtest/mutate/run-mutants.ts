import { InputError, messageOf } from '../../base/errors.ts';
import type { WorkerManager } from '../../isolation/index.ts';
import { guessArguments } from '../plan/arguments.ts';
import type { JobMessage, JobOptions } from '../process/job.ts';
import { parametersOf } from '../plan/source-text.ts';
import { setUp, Stage } from '../run/fixture.ts';
import { readManifest, readSubject } from '../plan/driver-under-test.ts';
import { Arena } from './arena.ts';
import { Bystander } from './bystander.ts';
import { MutableDriver } from './mutable-driver.ts';
import { Traffic } from './traffic.ts';

/** Every fault is restarted at once: quarantine would end the campaign. */
const RESTART = { max: Number.MAX_SAFE_INTEGER, withinMs: 0 };

/** It stops after a mutant that has escaped, since the core can no longer be trusted. */
export async function runMutants(
  module: string,
  options: JobOptions,
  mutants: readonly number[],
  host: WorkerManager,
  send: (message: JobMessage) => void,
): Promise<void> {
  const subject = await readSubject(module, options, host);
  if (subject.sources.some(({ type }) => type === 'qemu')) {
    throw new InputError(
      "mutants run on simulated devices only; change the board's 'qemu' source to 'simulated'",
    );
  }
  const code = new MutableDriver(subject, host);
  const setup = setUp(subject, await readManifest(code));
  const stage = await Stage.open(setup);
  const bystander = await Bystander.start(stage, host);
  try {
    const driver = await stage.load(code, { restart: RESTART, timeoutMs: subject.worker.timeoutMs });
    const [device, second] = [stage.device(0), setup.hardware === 'made-up' ? undefined : stage.device(1)];
    const unbound = (why: unknown) =>
      new InputError(`no device was bound (${messageOf(why)}); give it a simulated one with --board`);
    if (!device) throw unbound('none matches its ID table');
    await stage.bind(device).catch((error: unknown) => Promise.reject(unbound(error)));
    if (second) await Bystander.addPeer(stage, host, subject, second);
    const calls = setup.manifest.ops
      .filter((op) => !options.skip?.includes(op))
      .map((op) => ({
        op,
        args: options.calls?.[op] ?? guessArguments(parametersOf(code.opSources[op] ?? ''), 'named'),
      }));
    const arena = new Arena(
      stage,
      code,
      driver,
      device,
      new Traffic(stage, second?.driver ? [0, 1] : [0], calls),
    );
    await arena.rehearse();
    for (const mutant of mutants) {
      const mutation = code.pick(options.seed ?? 1, mutant, arena.hits);
      send({ type: 'mutating', driver: driver.name, mutant, description: code.describe(mutation) });
      const result = { ...(await arena.run(mutation)), bystander: await bystander.harm() };
      send({ type: 'mutant', result });
      if (result.unrecovered !== undefined || result.bystander !== undefined) return;
    }
  } finally {
    bystander.stop();
    await stage.core.close();
  }
}
