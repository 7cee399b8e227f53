/** One thing that a trial does to a driver, as data, as the text that `--replay` takes, and in plain words. */
import { InputError } from '../../base/errors.ts';
import { HARDWARE_FAULTS, type FaultInjection } from '../protocol.ts';

const VERBS = [
  ...['load', 'unload', 'shutdown', 'suspend', 'resume', 'wait'],
  ...['probe', 'unbind', 'remove', 'unplug', 'interrupt', 'cycle', 'call', 'read', 'write'],
] as const;

export interface Step extends FaultInjection {
  readonly verb: (typeof VERBS)[number];
  /** An index into the devices under test. An attribute without one is the driver's. */
  readonly device?: number | undefined;
  /** The op, the attribute or the sleep state. */
  readonly name?: string | undefined;
  /** A key of `ODD_TEXTS`, or the kind of an op's arguments. */
  readonly value?: string | undefined;
  /** The next step begins without waiting for this one. */
  readonly overlap?: boolean | undefined;
}

/** What is written to attributes. `same` stands for what the attribute reads as. */
export const ODD_TEXTS: Readonly<Record<string, string>> = {
  same: '1\n',
  one: '1',
  zero: '0\n',
  space: ' ',
  newline: '\n',
  negative: '-1\n',
  fraction: '0.5\n',
  hex: '0x10\n',
  huge: '99999999999999999999\n',
  words: ' on off \n',
  key: '__proto__\n',
  unicode: 'é\u0000😀\n',
  long: '7'.repeat(4095),
};

/** How much of the driver's time a `wait` lets pass. */
export const WAIT_MS = 12_000;
const COUNTS = ['fail', 'from', 'pause', 'delay'] as const;

export const injectsFault = (step: Step) =>
  [step.fail, step.hardwareFault, step.pause].some((part) => part !== undefined);
export const unbinds = ({ verb }: Step) => verb === 'unbind' || verb === 'remove' || verb === 'unplug';

const escape = (text: string) =>
  encodeURIComponent(text).replace(/[!'()*~]/g, (mark) => `%${mark.charCodeAt(0).toString(16)}`);

export function formatStep(step: Step): string {
  const parts = [step.verb, step.device, step.name, step.value].map((part) => escape(String(part ?? '')));
  const injections = COUNTS.flatMap((key) => (step[key] === undefined ? [] : `${key}=${step[key]}`));
  if (step.hardwareFault) injections.push(`lie=${step.hardwareFault}`);
  return [parts.join(':').replace(/:+$/, ''), ...injections, ...(step.overlap ? ['overlap'] : [])].join('+');
}

export const formatSteps = (steps: readonly Step[]) => steps.map(formatStep).join(',') || 'load';

function parseStep(text: string): Step {
  const refuse = (why: string) =>
    new InputError(`--replay: '${text}' ${why}; copy the command from a finding`);
  const [head = '', ...injections] = text.split('+');
  const unescape = (part: string) => {
    try {
      return decodeURIComponent(part) || undefined;
    } catch {
      throw refuse('has a stray %');
    }
  };
  const [word, device, name, value] = head.split(':').map(unescape);
  const verb = VERBS.find((known) => known === word);
  if (!verb) throw refuse('is no step');
  if (device !== undefined && !/^\d+$/.test(device)) throw refuse('has no number for its device');
  let step: Step = { verb, device: device === undefined ? undefined : Number(device), name, value };
  for (const injection of injections) {
    const [key, given = ''] = injection.split('=');
    const [count, hardwareFault] = [
      COUNTS.find((known) => known === key),
      HARDWARE_FAULTS.find((known) => known === given),
    ];
    if (injection === 'overlap') step = { ...step, overlap: true };
    else if (key === 'lie' && hardwareFault) step = { ...step, hardwareFault };
    else if (count && /^\d+$/.test(given)) step = { ...step, [count]: Number(given) };
    else throw refuse(`has the unknown part '${injection}'`);
  }
  return step;
}

export const parseSteps = (text: string): Step[] => text.split(',').map((step) => parseStep(step.trim()));

function action({ verb, name, value = '' }: Step, device: string, args: string): string {
  const text = value === 'same' ? 'its own value' : JSON.stringify(ODD_TEXTS[value] ?? value);
  return {
    load: 'load the driver',
    unload: 'unload the driver',
    shutdown: 'shut the system down',
    suspend: name ?? 'suspend',
    resume: 'resume',
    wait: `let ${WAIT_MS / 1000} s pass`,
    probe: `probe ${device}`,
    unbind: `unbind ${device}`,
    remove: `remove ${device}`,
    unplug: `pull ${device} out`,
    interrupt: `raise a spurious interrupt on ${device}`,
    cycle: `bind, use, suspend, resume and unbind ${device} many times`,
    call: `call ${name}(${args}) on ${device}`,
    read: `read '${name}' of ${device}`,
    write: `write ${text.length > 40 ? `${text.length - 2} digits` : text} to '${name}' of ${device}`,
  }[verb];
}

export function describeStep(step: Step, devices: readonly string[], args: string): string {
  const { fail, hardwareFault, from = 1, pause, delay, overlap, device } = step;
  const since = from > 1 ? ` from read ${from} on` : '';
  const hardwareFaults = {
    ones: `reads give all ones${since}`,
    zeros: `reads give 0${since}`,
    'lost-irq': 'interrupts are lost',
  };
  const injections = [
    fail !== undefined && `its request ${fail} fails`,
    hardwareFault && hardwareFaults[hardwareFault],
    pause !== undefined && `it is held at its wait ${pause} during the next step`,
    delay !== undefined && 'answers are delayed',
    overlap && 'at once with the next step',
  ].filter(Boolean);
  const what = action(
    step,
    device === undefined ? 'the driver' : (devices[device] ?? `device ${device}`),
    args,
  );
  return injections.length > 0 ? `${what} (${injections.join('; ')})` : what;
}
