/** Finds what stub devices must look like for the driver's probe to accept them. */
import type { StubConfig } from '../protocol.ts';
import type { TestContext } from './test-context.ts';
import { constantsOf } from '../plan/source-text.ts';
import { Trial } from './trial.ts';

const MAX_PROBES = 400;
const MAX_DEATHS = 3;
/** Opening this path makes a new pseudo-terminal, on which a driver can set a speed as on a real port. */
const PSEUDO_TERMINAL = '/dev/ptmx';

interface Attempt {
  readonly bound: boolean;
  readonly registers: readonly string[];
  readonly requests: number;
}

/**
 * A probe compares a register with a constant in the driver's code, so each constant is tried as the register's
 * value.
 */
export async function findStubConfig(context: TestContext): Promise<StubConfig | undefined> {
  const { hardware, manifest } = context.setup;
  if (hardware !== 'stub' || !(manifest.bus === 'tty' || context.driver.mentions(/\.read(8|16|32)\b/)))
    return undefined;
  const constants = constantsOf(context.driver.files.values());
  const scale = context.scale(4);
  let trial: Trial | undefined;
  let [probes, deaths] = [0, 0];

  async function attempt(stubConfig: StubConfig): Promise<Attempt> {
    probes++;
    if (trial?.over) {
      await trial.close();
      trial = undefined;
      deaths++;
    }
    if (!trial) await (trial = await Trial.open(context, scale)).run({ verb: 'load' });
    await trial.unlessDead(
      trial.agent.ask('configure', context.settings(scale, { stubConfig, explain: true })),
    );
    const { status, observations } = await trial.run({ verb: 'probe', device: 0 });
    const { registers = [], requests = 0 } = observations.findLast((it) => it.type === 'probed') ?? {};
    return { bound: status === 'done', registers, requests };
  }

  /** A depth-first search: presets one of the last registers read, and keeps a value that gets the probe further. */
  async function improve(stubConfig: StubConfig, best: Attempt): Promise<StubConfig | undefined> {
    if (best.bound) return stubConfig;
    const open = best.registers.filter((register) => !(register in stubConfig.presets)).slice(-3);
    for (const register of open.reverse()) {
      for (const value of constants) {
        if (probes >= MAX_PROBES || deaths >= MAX_DEATHS) return undefined;
        const next = { ...stubConfig, presets: { ...stubConfig.presets, [register]: value } };
        const result = await attempt(next);
        const further = result.bound || result.registers.length > best.registers.length;
        const found = further ? await improve(next, result) : undefined;
        if (found) return found;
      }
    }
    return undefined;
  }

  try {
    const plain = await attempt(context.stubConfig);
    if (plain.bound || manifest.bus !== 'tty') return await improve(context.stubConfig, plain);
    const terminal = { ...context.stubConfig, port: PSEUDO_TERMINAL };
    return await improve(terminal, await attempt(terminal));
  } finally {
    await trial?.close();
  }
}
