/** The files of a new driver: an LED with one register, on any bus. */
import { packageJson } from '../../base/package.ts';
import type { BusText } from './buses.ts';

interface Project extends BusText {
  readonly name: string;
  readonly bus: string;
}

const driver = ({ name, type, id, access }: Project) => `\
import { DriverError, define${type}Driver, errno, type ${type}Device, type Registers } from 'drivercore/driver';

type Led = ${type}Device<{ registers: Registers; lit: boolean; asleep: boolean }>;

/** The device's one register: 1 lights the LED. */
const LED = 0x00;

let debug = false;

const drive = (dev: Led, lit: boolean) => dev.drvdata.registers.write32(LED, Number(lit));

export default define${type}Driver({
  name: '${name}',
  idTable: [{ ${id} }],

  attributes: {
    debug: {
      mode: 0o644,
      show: () => \`\${Number(debug)}\\n\`,
      store(text) {
        if (!['0', '1'].includes(text.trim())) return -errno.EINVAL;
        debug = text.trim() === '1';
        return 0;
      },
    },
  },

  async probe(dev: Led) {
    // ${access}
    const registers = await dev.map(0);
    // After a crash or a reload, \`restored\` is the last checkpoint.
    dev.drvdata = { registers, lit: dev.restored === true, asleep: false };
    await drive(dev, dev.drvdata.lit);
  },
  async remove(dev: Led) {
    if (dev.present) await drive(dev, false);
  },

  prepare(dev: Led) {
    dev.drvdata.asleep = true;
  },
  suspend: (dev: Led) => drive(dev, false),
  resume: (dev: Led) => drive(dev, dev.drvdata.lit),
  complete(dev: Led) {
    dev.drvdata.asleep = false;
  },

  ops: {
    isLit: (dev: Led) => dev.drvdata.lit,
    async toggle(dev: Led) {
      if (dev.drvdata.asleep) throw new DriverError('EAGAIN', 'the device is suspended');
      const lit = (dev.drvdata.lit = !dev.drvdata.lit);
      if (debug) dev.log(lit ? 'on' : 'off');
      dev.emit('change', lit);
      await Promise.all([drive(dev, lit), dev.checkpoint(lit)]);
      return lit;
    },
  },
  // Safe to run again if the driver dies under it, which \`toggle\` is not.
  idempotent: ['isLit'],
});
`;

const device = ({ name, bus, ids }: Project) => `\
import { defineModel } from 'drivercore/sim';

/** The hardware, simulated: one register, whose lowest bit lights an LED. */
export default defineModel({
  name: '${name}',
  bus: '${bus}',
  ids: { ${ids} },
  bars: [{ size: 4 }],
  create() {
    let lit = false;
    return {
      read: () => Number(lit),
      write(_bar, _offset, _width, value) {
        lit = (value & 1) === 1;
      },
      // The crash tester reports a driver that leaves it like this.
      running: () => (lit ? 'its LED is on' : undefined),
    };
  },
});
`;

const board = ({ device }: Project) => `\
drivers:
  - module: ./driver.ts
    retry: true # a probe that fails is tried again, as when its device is away
sources:
  - type: simulated
    devices:
      - { model: ./device.ts, name: '${device}' }
`;

const test = ({ name, bus }: Project) => `\
import { bindDriver, crashtest, formatReport } from 'drivercore/testing';
import { fileURLToPath } from 'node:url';
import { expect, onTestFinished, test } from 'vitest';
import model from './device.js';
import type driver from './driver.js';

const here = (file: string) => fileURLToPath(new URL(file, import.meta.url));

async function bind() {
  const bound = await bindDriver(here('driver.ts'), { model });
  onTestFinished(() => bound.close());
  return bound;
}

test('toggle lights the LED, and it stays lit through a reload', { timeout: 30_000 }, async () => {
  const bound = await bind();
  const led = bound.device.open<typeof driver>();
  expect(await led.toggle()).toBe(true);
  await bound.driver.reload();
  expect(await led.isLit()).toBe(true);
  expect(bound.simulated?.running).toBe('its LED is on');
});

test('debug takes 0 or 1', { timeout: 30_000 }, async () => {
  const { sysfs } = (await bind()).core;
  const debug = '/bus/${bus}/drivers/${name}/debug';
  await sysfs.write(debug, '1');
  await expect(sysfs.write(debug, 'yes')).rejects.toMatchObject({ code: 'EINVAL' });
  expect(await sysfs.read(debug)).toBe('1\\n');
});

test('the crash tester finds nothing', { timeout: 120_000 }, async () => {
  const report = await crashtest(here('driver.ts'), { board: here('board.yaml') });
  expect(report.passed, formatReport(report)).toBe(true);
});
`;

const TSCONFIG = {
  compilerOptions: {
    target: 'es2023',
    lib: ['es2023', 'esnext.disposable'],
    module: 'nodenext',
    types: ['node'],
    strict: true,
    skipLibCheck: true,
    noEmit: true,
  },
};

/** A host runs a driver against its own copy of drivercore, so only the tests and the types need one. */
function manifest(name: string, drivercoreFolder: string | undefined) {
  const tools = ['@types/node', 'typescript', 'vitest'].map((tool) => [
    tool,
    `^${packageJson.devDependencies[tool]}`,
  ]);
  const drivercore = drivercoreFolder ? [['drivercore', `file:${drivercoreFolder}`]] : [];
  return {
    name: `${name.toLowerCase()}-driver`,
    version: '0.1.0',
    type: 'module',
    exports: './driver.ts',
    scripts: { start: 'drivercore run board.yaml --watch', test: 'vitest run', typecheck: 'tsc' },
    devDependencies: Object.fromEntries([...drivercore, ...tools]),
  };
}

/** `drivercoreFolder` is the copy to link to, where none is installed above the new folder. */
export function projectFiles(project: Project, drivercoreFolder?: string): Record<string, string> {
  const json = (value: object) => `${JSON.stringify(value, null, 2)}\n`;
  return {
    'driver.ts': driver(project),
    'device.ts': device(project),
    'board.yaml': board(project),
    'driver.test.ts': test(project),
    'package.json': json(manifest(project.name, drivercoreFolder)),
    'tsconfig.json': json(TSCONFIG),
    '.gitignore': 'node_modules\n',
  };
}
