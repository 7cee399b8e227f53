/** The sequences that a driver is put through. Each case leaves no device bound, so cases can follow one another. */
import { Random } from '../../base/random.ts';
import type { InjectionPoints } from '../protocol.ts';
import { ODD_TEXTS, type Step } from './steps.ts';

export interface Case {
  readonly scenario: string;
  readonly steps: readonly Step[];
}

/** What the first trials have shown of a driver. */
export interface DriverProfile {
  /** The devices that bind. There is at least one. */
  readonly devices: readonly [number, ...number[]];
  /** The calls, reads and writes, on the first device or the driver, that the driver survives. */
  readonly actions: readonly Step[];
  /** A worker's first probe asks for more than the next, so its error paths need a fresh worker each. */
  readonly firstProbeDiffers: boolean;
  /** The values that the code of an op or a `store` mentions, to try as its input. */
  readonly knownValues: (step: Step) => readonly string[];
  /** The injection points of each action, and of `load`, `probe`, `suspend` and `resume`. */
  readonly pointsOf: (step: Step) => InjectionPoints | undefined;
}

const STEPS_A_SEQUENCE = 14;
/** How many of a step's points are tried, for pauses and for hardware faults. */
const MAX_POINTS = 8;

const [suspend, resume, wait, unload] = [
  { verb: 'suspend' },
  { verb: 'resume' },
  { verb: 'wait' },
  { verb: 'unload' },
] as const;
export const on = (verb: Step['verb'], device: number): Step => ({ verb, device });
const moved = (step: Step, device: number): Step => (step.device === undefined ? step : { ...step, device });

/** Makes a case of `steps`, adding the steps that wake the system and unbind every device again. */
export function withCleanup(scenario: string, steps: readonly Step[]): Case {
  if (steps.some(({ verb }) => verb === 'unload' || verb === 'shutdown')) return { scenario, steps };
  const asleep = steps.findLast(({ verb }) => verb === 'suspend' || verb === 'resume')?.verb === 'suspend';
  const last = (device: number | undefined) =>
    steps.findLast(
      (step) => step.device === device && ['probe', 'remove', 'unplug', 'unbind'].includes(step.verb),
    );
  const bound = [...new Set(steps.map(({ device }) => device))].filter(
    (device) => last(device)?.verb === 'probe',
  );
  return {
    scenario,
    steps: [
      ...steps,
      ...(asleep ? [resume] : []),
      ...bound.map((device): Step => ({ verb: 'unbind', device })),
    ],
  };
}

/** At most `MAX_POINTS` of `points`, with the first and last among them; the seed picks the rest. */
function sample<Point>(points: readonly Point[] = [], random: Random): Point[] {
  const kept = [...points];
  while (kept.length > MAX_POINTS) kept.splice(1 + random.below(kept.length - 2), 1);
  return kept;
}

function randomSequence({ devices, actions, knownValues, pointsOf }: DriverProfile, random: Random): Step[] {
  const pool = devices.slice(0, 3);
  const bound = new Set<number>();
  const steps: Step[] = [];
  let asleep = false;
  const next = (): Step => {
    const device = random.pick(pool);
    if (asleep ? random.oneIn(2) : bound.size > 0 && random.oneIn(8)) return asleep ? resume : suspend;
    if (!bound.has(device)) return asleep ? resume : on('probe', device);
    if (random.oneIn(4)) return on(random.pick(['unbind', 'remove', 'unplug']), device);
    if (actions.length === 0 || random.oneIn(6)) return random.pick([wait, on('interrupt', device)]);
    const action = moved(random.pick(actions), device);
    const values = knownValues(action);
    if (values.length > 0 && random.oneIn(2)) return { ...action, value: random.pick(values) };
    return action.verb === 'write' ? { ...action, value: random.pick(Object.keys(ODD_TEXTS)) } : action;
  };
  while (steps.length < STEPS_A_SEQUENCE) {
    const step = next();
    const { verb, device = -1 } = step;
    if (verb === 'probe') bound.add(device);
    else if (verb === 'unbind' || verb === 'remove' || verb === 'unplug') bound.delete(device);
    else if (verb === 'suspend' || verb === 'resume') asleep = verb === 'suspend';
    const requests = pointsOf(moved(step, devices[0]))?.requests ?? [];
    steps.push({
      ...step,
      ...(requests.length > 0 && random.oneIn(6) && { fail: random.pick(requests) }),
      ...(random.oneIn(2) && { delay: random.below(1000) }),
      ...(['call', 'read', 'write'].includes(verb) && random.oneIn(2) && { overlap: true }),
    });
  }
  return [...steps, wait];
}

export function casesFor(profile: DriverProfile, seed: number, sequences: number): Case[] {
  const { devices, actions, knownValues, pointsOf } = profile;
  const [first, second] = devices;
  const random = new Random(seed);
  const cases: Case[] = [];
  const add = (scenario: string, ...steps: Step[]) => cases.push(withCleanup(scenario, steps));
  const [probe, remove, unplug] = [on('probe', first), on('remove', first), on('unplug', first)];
  const queries = actions.filter(({ verb }) => verb !== 'write');
  const paused = (step: Step) => sample(pointsOf(step)?.waits, random).map((pause) => ({ ...step, pause }));
  const together = (steps: readonly Step[]) => steps.map((step) => ({ ...step, overlap: true }));

  add('every op in turn', probe, ...actions, ...actions.toReversed(), wait);
  add('every op in turn', probe, ...together([...actions, ...actions]), wait);
  add('memory over many cycles', on('cycle', first));

  if (second !== undefined) {
    const scenario = 'several devices at once';
    const probeSecond = on('probe', second);
    const all = (verb: Step['verb']) => together(devices.map((device) => on(verb, device)));
    add(scenario, ...all('probe'), wait, ...all('remove'), wait);
    add(
      scenario,
      probe,
      probeSecond,
      ...together(actions.flatMap((step) => [step, moved(step, second)])),
      wait,
    );
    for (const pausedStep of paused(probe).slice(0, 3)) add(scenario, pausedStep, probeSecond, wait);
    for (const query of [wait, ...queries]) {
      add(scenario, probe, probeSecond, moved(query, second), on('unbind', first), moved(query, second));
      add(scenario, probe, probeSecond, query, on('unbind', second), query);
    }
  }

  add('surprise removal', probe, unplug, wait, probe);
  for (const pausedStep of paused(probe)) add('surprise removal during probe', pausedStep, unplug, probe);
  for (const pausedStep of actions.flatMap(paused))
    add('surprise removal during a call', probe, pausedStep, unplug);

  for (const name of ['suspend', 'freeze', 'hibernate']) {
    add('suspend and resume', probe, { ...suspend, name }, resume, suspend, wait, resume, ...actions, wait);
  }
  for (const query of [wait, ...queries]) add('suspend and resume', probe, query, suspend, resume, query);
  add('suspend and resume', probe, suspend, ...actions, wait, resume, wait);
  for (const pausedStep of actions.flatMap((step) => paused(step).slice(0, 2)))
    add('suspend and resume', probe, pausedStep, suspend, resume);
  for (const removal of [remove, unplug])
    add('removal while suspended', probe, suspend, removal, wait, resume, probe);

  const load = devices.slice(0, 2);
  const busy = together(load.flatMap((device) => actions.map((step) => moved(step, device))));
  add('unload under load', ...load.map((device) => on('probe', device)), ...busy, unload);
  for (const pausedStep of paused(probe).slice(0, 1)) add('unload under load', pausedStep, unload);
  add('shutdown', probe, { verb: 'shutdown' });

  const fresh: Step[] = profile.firstProbeDiffers ? [{ verb: 'load' }] : [];
  /**
   * Adds a case for a step with a fault: the steps that it needs, the step, and steps that show whether the driver
   * recovered.
   */
  const addWithFault = (scenario: string, step: Step) => {
    const plain = { verb: step.verb, device: step.device, name: step.name, value: step.value };
    if (step.verb === 'load') add(scenario, step, probe);
    else if (step.verb === 'probe') add(scenario, ...fresh, step, on('unbind', first), probe);
    else if (step.verb === 'unbind') add(scenario, probe, step, probe);
    else if (step.verb === 'resume') add(scenario, probe, suspend, step, wait);
    else if (step.verb === 'suspend') add(scenario, probe, step, resume, wait);
    else add(scenario, probe, step, plain);
  };
  for (const step of [
    { verb: 'load' } as const,
    probe,
    suspend,
    resume,
    ...actions,
    on('interrupt', first),
    on('unbind', first),
  ]) {
    const { requests = [], reads = [], interrupts = 0 } = pointsOf(step) ?? {};
    for (const fail of requests) addWithFault('fail-nth', { ...step, fail });
    for (const from of sample(reads, random)) {
      for (const hardwareFault of ['ones', 'zeros'] as const)
        addWithFault('lying hardware', { ...step, hardwareFault, from });
    }
    if (interrupts > 0) addWithFault('lying hardware', { ...step, hardwareFault: 'lost-irq' });
  }

  for (const write of actions.filter(({ verb }) => verb === 'write')) {
    const read = queries.filter(({ verb, name }) => verb === 'read' && name === write.name);
    const calls = queries.filter(({ verb }) => verb === 'call');
    for (const value of Object.keys(ODD_TEXTS)) {
      const odd = { ...write, value };
      // A bad value that `store` accepted may do harm only when an op, a timer or a sleep uses it.
      add('odd attribute writes', probe, odd, odd, ...read, ...sample(calls, random), wait, suspend, resume);
    }
  }
  for (const action of actions) {
    const all = knownValues(action).map((value) => ({ ...action, value }));
    for (const one of all) add('the words that it knows', probe, one, one, wait, suspend, wait, resume);
    if (all.length > 1) add('the words that it knows', probe, ...all, ...all.toReversed(), wait);
  }
  for (let stream = 1; stream <= sequences; stream++)
    add('random sequences', ...randomSequence(profile, new Random(seed, stream)));
  return cases;
}
