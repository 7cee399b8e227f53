import { inChild } from '../child.ts';
import { keyedSession } from '../keyed-session.ts';
import { type Cell, type Context, check, OURS, type Session, type Suite } from '../suite.ts';
import { BARE } from '../workloads/bare.ts';
import { calm } from '../workloads/fixtures.ts';
import type { FloodWork } from '../workloads/floods.ts';
import { IDLE_DRIVERS } from '../workloads/idle.ts';
import { type CrashWork, crashSession, measureColdStart } from '../workloads/restarts.ts';
import { OFFLINE_DEVICES } from '../workloads/retries.ts';
import { notOnRealHardware, userSuite, type UserWork } from '../workloads/user-drivers.ts';

type Work = CrashWork | FloodWork | { readonly kind: 'idle' | 'retries' };

const CRASH = 'crash to answer';
const IDLE = `${IDLE_DRIVERS} idle drivers`;
const OFFLINE = `${OFFLINE_DEVICES.toLocaleString('en')} devices that are tried again`;
const FLOODS = [
  'logs',
  'stdout',
  'events',
  'large events',
  'large replies',
  'checkpoints',
  'child devices',
  'attributes',
] as const satisfies FloodWork['flood'][];

const floodCells = [
  ...FLOODS.map((flood) => ({ flood, isolation: 'thread' }) as const),
  ...(['stdout', 'events'] as const).map((flood) => ({ flood, isolation: 'process' }) as const),
].map(
  (work): Cell<Work> => ({
    name: `${work.isolation === 'process' ? 'process, ' : ''}stall under ${work.flood}`,
    unit: 'ms',
    work: { kind: 'flood', ...work },
  }),
);

const workload = (file: string, name: string) => ({
  module: import.meta.resolve(`../workloads/${file}.js`),
  name,
});
const sessionKey = (work: Work) =>
  work.kind === 'crash' ? `${work.isolation} ${work.typeScript}` : work.kind;

function ourSession(work: Work, context: Context): Session<Work> | Promise<Session<Work>> {
  if (work.kind === 'crash') return crashSession(work, context);
  return inChild(workload(work.kind === 'flood' ? 'floods' : work.kind, 'ours'), context);
}

function bareSession(work: Work, context: Context): Session<Work> {
  return work.kind === 'crash' ? { measure: measureColdStart } : inChild(workload('floods', 'bare'), context);
}

export default {
  summary: 'a crash, a flood and no work at all, as the host feels them',
  uses: [],
  cells: () => [
    { name: CRASH, unit: 'ms', work: { kind: 'crash', isolation: 'thread', twice: false } },
    { name: `second ${CRASH}`, unit: 'ms', work: { kind: 'crash', isolation: 'thread', twice: true } },
    {
      name: `TypeScript, ${CRASH}`,
      unit: 'ms',
      work: { kind: 'crash', isolation: 'thread', twice: false, typeScript: true },
    },
    { name: `process, ${CRASH}`, unit: 'ms', work: { kind: 'crash', isolation: 'process', twice: false } },
    ...floodCells,
    { name: IDLE, unit: '% of a core', work: { kind: 'idle' } },
    { name: OFFLINE, unit: '% of a core', work: { kind: 'retries' } },
  ],
  contenders: [
    { name: OURS, start: (context) => keyedSession(sessionKey, (work) => ourSession(work, context)) },
    {
      name: BARE,
      takes: (work) =>
        work.kind === 'crash' ||
        (work.kind === 'flood' && work.isolation === 'thread' && ['stdout', 'events'].includes(work.flood)),
      start: (context) => keyedSession(sessionKey, (work) => bareSession(work, context)),
    },
  ],
  targets: [
    {
      name: `${CRASH}, against a bare worker's start`,
      atMost: 1 / 3,
      figure: (read) => read(CRASH) / read(CRASH, BARE),
    },
    {
      name: 'worst stall under any flood, in any run',
      unit: 'ms',
      atMost: 50,
      figure: (read) => Math.max(...floodCells.map(({ name }) => read(name, OURS, 'max'))) / 1000,
    },
    { name: IDLE, unit: '% of a core', atMost: 2, figure: (read) => read(IDLE) },
    { name: OFFLINE, unit: '% of a core', atMost: 1, figure: (read) => read(OFFLINE) },
  ],
} satisfies Suite<Work>;

const reload: UserWork['measure'] = async ({ driver, device }, _run, core) => {
  await calm();
  const start = performance.now();
  await driver.reload();
  await core.settle();
  const value = performance.now() - start;
  check(device.driver === driver, `${device.name} did not come back: ${device.whyUnbound?.message}`);
  return { value };
};

export const onUserDriver = userSuite('a new worker, until its devices are back', (drivers, context) =>
  notOnRealHardware(drivers, context).map(({ driver: { name } }) => ({
    name: `${name}, reload`,
    unit: 'ms',
    work: { driver: name, measure: reload },
  })),
);
