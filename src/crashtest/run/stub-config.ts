/** Finds what made-up devices must look like for the driver's probe to take them. */
import type { Pretence } from '../protocol.ts';
import type { Rig } from './test-context.ts';
import { constantsOf } from '../plan/source-text.ts';
import { Trial } from './trial.ts';

const MAX_PROBES = 400;
const MAX_DEATHS = 3;
/** Opening it makes a new pseudo-terminal, which is enough of a port for a driver to set its speed. */
const PSEUDO_TERMINAL = '/dev/ptmx';

interface Attempt {
  readonly bound: boolean;
  readonly registers: readonly string[];
  readonly requests: number;
}

/** A probe that checks a register compares it with a constant in its own code, so those are what is tried. */
export async function findPretence(rig: Rig): Promise<Pretence | undefined> {
  const { hardware, manifest } = rig.setup;
  if (hardware !== 'made-up' || !(manifest.bus === 'tty' || rig.driver.mentions(/\.read(8|16|32)\b/)))
    return undefined;
  const constants = constantsOf(rig.driver.files.values());
  const pace = rig.pace(4);
  let trial: Trial | undefined;
  let [probes, deaths] = [0, 0];

  async function attempt(pretence: Pretence): Promise<Attempt> {
    probes++;
    if (trial?.over) {
      await trial.close();
      trial = undefined;
      deaths++;
    }
    if (!trial) await (trial = await Trial.open(rig, pace)).run({ verb: 'load' });
    await trial.unlessDead(trial.agent.ask('configure', rig.settings(pace, { pretence, explain: true })));
    const { status, observations } = await trial.run({ verb: 'probe', device: 0 });
    const { registers = [], requests = 0 } = observations.findLast((it) => it.type === 'probed') ?? {};
    return { bound: status === 'done', registers, requests };
  }

  async function improve(pretence: Pretence, best: Attempt): Promise<Pretence | undefined> {
    if (best.bound) return pretence;
    const open = best.registers.filter((register) => !(register in pretence.presets)).slice(-3);
    for (const register of open.reverse()) {
      for (const value of constants) {
        if (probes >= MAX_PROBES || deaths >= MAX_DEATHS) return undefined;
        const next = { ...pretence, presets: { ...pretence.presets, [register]: value } };
        const result = await attempt(next);
        const further = result.bound || result.registers.length > best.registers.length;
        const found = further ? await improve(next, result) : undefined;
        if (found) return found;
      }
    }
    return undefined;
  }

  try {
    const plain = await attempt(rig.pretence);
    if (plain.bound || manifest.bus !== 'tty') return await improve(rig.pretence, plain);
    const terminal = { ...rig.pretence, port: PSEUDO_TERMINAL };
    return await improve(terminal, await attempt(terminal));
  } finally {
    await trial?.close();
  }
}
