import { count, time } from '../format.ts';
import { keyedSession } from '../keyed-session.ts';
import { type Cell, check, OURS, type Session, type Suite, type Workload } from '../suite.ts';
import { type CrowdWork, crowdSession } from '../workloads/crowds.ts';
import { runLanes } from '../workloads/lanes.ts';
import { type StormWork, stormSession } from '../workloads/storm.ts';
import { notOnRealHardware, userSuite, type UserWork } from '../workloads/user-drivers.ts';

type Work = StormWork | CrowdWork;

function stormCells(serial: boolean, { threads = [0, 1, 2], hold }: Workload): Cell<Work>[] {
  const busWith = (holdUs: number) =>
    `${serial ? 'serial' : 'shared'} bus${holdUs > 0 ? `, ${time(holdUs)} callbacks` : ''}`;
  const devicesOnly = (hold === undefined ? [0, 1000] : [hold]).map(
    (holdUs): Cell<Work> => ({
      name: `${busWith(holdUs)}, devices only`,
      unit: 'plugs/s',
      work: { kind: 'storm', serial, matchers: 0, visited: false, holdUs },
    }),
  );
  const chart = busWith(hold ?? 0);
  const storms = threads.map(
    (matchers): Cell<Work> => ({
      name: `${chart}, ${count(matchers, 'matcher')}`,
      unit: 'plugs/s',
      work: { kind: 'storm', serial, matchers, visited: true, holdUs: hold ?? 0 },
      curve: { chart, axis: 'matcher threads', x: matchers },
    }),
  );
  return [...devicesOnly, ...storms];
}

function crowdCell(devices: number, chained: boolean): Cell<Work> {
  return {
    name: `${chained ? 'chain of ' : ''}${count(devices, 'device')}`,
    unit: 'ms',
    work: { kind: 'crowd', devices, chained },
    curve: {
      chart: chained ? 'a chain in the worst order' : 'devices on one driver',
      axis: 'devices',
      x: devices,
    },
  };
}

export default {
  summary: 'a hot-plug storm under matcher threads, and binding at scale',
  uses: ['threads', 'hold'],
  cells: (context) => [
    ...stormCells(false, context),
    ...stormCells(true, context),
    ...[1000, 10_000].map((devices) => crowdCell(devices, false)),
    ...[100, 1000].map((devices) => crowdCell(devices, true)),
  ],
  contenders: [
    {
      name: OURS,
      start: (context) =>
        keyedSession(
          (work: Work) => (work.kind === 'storm' ? `${work.serial} ${work.matchers}` : work.kind),
          (work): Promise<Session<Work>> =>
            work.kind === 'storm' ? stormSession(work, context) : crowdSession(context),
        ),
    },
  ],
  targets: [
    {
      name: '10,000 devices, against 1,000',
      atMost: 12,
      figure: (read) => read('10,000 devices') / read('1,000 devices'),
    },
    {
      name: 'a chain of 1,000, against 100',
      atMost: 15,
      figure: (read) => read('chain of 1,000 devices') / read('chain of 100 devices'),
    },
  ],
} satisfies Suite<Work>;

const rebind: UserWork['measure'] = ({ driver, device }, { durationMs }, core) => {
  const folder = `/bus/${driver.bus}/drivers/${driver.name}`;
  async function step() {
    await core.sysfs.write(`${folder}/unbind`, device.name);
    await core.sysfs.write(`${folder}/bind`, device.name);
    await core.settle();
    check(device.driver === driver, `${device.name} was not bound again: ${device.whyUnbound?.message}`);
  }
  return runLanes([{ step }], (elapsedMs) => elapsedMs < durationMs);
};

export const onUserDriver = userSuite("each driver's remove and probe of one device", (drivers, context) =>
  notOnRealHardware(drivers, context).map(({ driver: { name } }) => ({
    name: `${name}, unbind and bind`,
    unit: 'cycles/s',
    work: { driver: name, measure: rebind },
  })),
);
