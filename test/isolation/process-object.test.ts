/** What libraries do with `process`. */
import { appendFileSync, existsSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { tempFolder } from '../support/files.ts';
import { bind, driverFile, MODES, nextFault, watchedCore } from './support/core.ts';

const LATER = 'later: () => void setImmediate(() => { throw new Error("boom"); })';

describe.for(MODES)('in a %s', (isolation) => {
  /** A driver whose `exit` hook adds a line to a file, and then runs `rest`. */
  async function hooked(rest = '', options = {}) {
    const file = join(tempFolder({}), 'lines');
    const module = driverFile(
      `ops: { die: () => process.exit(3), spin() { for (;;); }, ${LATER} }`,
      `import { appendFileSync } from 'node:fs';
       process.on('exit', (code) => { appendFileSync(${JSON.stringify(file)}, code + '\\n'); ${rest} });`,
    );
    const codes = () => (existsSync(file) ? readFileSync(file, 'utf8').trim().split('\n') : []);
    return { codes, ...(await bind(module, { isolation, ...options })) };
  }

  test('exit hooks run at a reload, an unload and a close, and what they log arrives', async () => {
    const { codes, driver, logs } = await hooked("console.log('flushed')");
    await driver.reload();
    expect(codes()).toEqual(['0']);
    await driver.unload();
    expect(codes()).toEqual(['0', '0']);
    expect(logs.filter(({ message }) => message === 'flushed')).toHaveLength(2);
    const other = await hooked();
    await other.core.close();
    expect(other.codes()).toEqual(['0']);
  });

  test('exit hooks run after process.exit and an uncaught error, and not after a hang', async () => {
    const { codes, core, device } = await hooked('', { timeoutMs: 1000 });
    await expect(device.call('die')).rejects.toMatchObject({ code: 'EOWNERDEAD' });
    expect(codes()).toEqual(['3']);
    await Promise.all([nextFault(core), device.call('later')]);
    expect(codes()).toEqual(['3', '1']);
    await core.settle();
    await Promise.all([nextFault(core), device.call('spin').catch(() => {})]);
    expect(codes()).toEqual(['3', '1']);
  });

  test('an exit hook that never returns is given up', async () => {
    const { codes, driver, logs, faults } = await hooked('for (;;);', { timeoutMs: 500 });
    await driver.unload();
    expect([codes(), faults]).toEqual([['0'], []]);
    expect(logs.map(({ message }) => message)).toContain('its exit hooks did not finish within its limits');
  });

  test('each exit hook runs once, though an earlier one restores the working folder', async () => {
    const prelude = `const { emit } = process;
      process.emit = (...args) => (args[0] === 'exit' && console.log('emitted'), emit.apply(process, args));
      process.on('exit', () => process.chdir('/')).on('exit', () => console.log('second'));`;
    const { driver, logs } = await bind(driverFile('', prelude), { isolation });
    await driver.unload();
    expect(logs.map(({ message }) => message)).toEqual(['emitted', 'second']);
  });

  test('preloads run once in each worker, in order, with their output in the log', async () => {
    const from = tempFolder({ 'a.mjs': "console.log('imported')", 'b.cjs': "console.log('required')" });
    const execArgv = [`--import=${join(from, 'a.mjs')}`, '-r', join(from, 'b.cjs')];
    const { driver, logs } = await bind(driverFile('', "console.log('driver');"), { isolation, execArgv });
    await driver.reload();
    const once = ['required', 'imported', 'driver'];
    expect(logs.map(({ message }) => message)).toEqual([...once, ...once]);
  });

  test.for([
    ['uncaughtException', LATER],
    ['unhandledRejection', 'later: () => void Promise.reject(new Error("boom"))'],
  ])("a driver's own %s handler is honoured", async ([event, later]) => {
    const { device, faults } = await bind(
      driverFile(
        `ops: { ${later}, caught: () => caught }`,
        `const caught = new Promise((resolve) => process.on('${event}', ({ message }) => resolve(message)));`,
      ),
      { isolation },
    );
    await device.call('later');
    expect([await device.call('caught'), faults]).toEqual(['boom', []]);
  });

  test.for([
    ["process.on('uncaughtException', () => { throw new Error('worse'); })", 'worse'],
    ["process.on('uncaughtExceptionMonitor', () => {})", 'boom'],
    ["process.removeAllListeners('uncaughtException')", 'boom'],
  ])('after %s, an uncaught error is a fault', async ([prelude, message]) => {
    const { core, device } = await bind(driverFile(`ops: { ${LATER} }`, prelude), { isolation });
    const [fault] = await Promise.all([nextFault(core), device.call('later')]);
    expect(fault).toMatchObject({ kind: 'exception', message: expect.stringContaining(message) });
  });

  test('there is no channel to a parent, the title can be set, and the environment can be sent', async () => {
    const { device } = await bind(
      driverFile(`ops: {
        see: () => [typeof process.send, (process.title = 'gateway', process.title), process.argv.slice(2)],
        env: () => process.env,
      }`),
      { isolation },
    );
    expect(await device.call('see')).toEqual(['undefined', 'gateway', []]);
    expect(await device.call('env')).toMatchObject({ PATH: process.env.PATH });
    expect(process.title).not.toBe('gateway');
  });

  test('execArgv applies, also after a restart', async () => {
    const from = tempFolder({
      'package.json': '{ "imports": { "#which": { "acme": "./yes.cjs", "default": "./no.cjs" } } }',
      'yes.cjs': 'module.exports = true;',
      'no.cjs': 'module.exports = false;',
      'd.mjs': `import which from '#which';
        export default { name: 'd', bus: 'platform', ops: { which: () => which, die: () => process.exit() } };`,
    });
    const { device } = await bind('./d.mjs', { from, isolation, execArgv: ['--conditions=acme'] });
    expect(await device.call('which')).toBe(true);
    appendFileSync(join(from, 'd.mjs'), 'a bad edit');
    await expect(device.call('die')).rejects.toMatchObject({ code: 'EOWNERDEAD' });
    expect(await device.call('which')).toBe(true);
  });
});

test('in a process, a driver hears a signal that it sends itself', async () => {
  const ops =
    "ops: { ring: () => new Promise((resolve) => process.once('SIGUSR2', resolve).kill(process.pid, 'SIGUSR2')) }";
  const { device } = await bind(driverFile(ops), { isolation: 'process' });
  expect(await device.call('ring')).toBe('SIGUSR2');
});

test("a SIGTERM to a driver's process alone is a fault", { tags: 'slow' }, async () => {
  const { core, device } = await bind(driverFile('ops: { pid: () => process.pid }'), {
    isolation: 'process',
  });
  const fault = nextFault(core);
  process.kill(await device.call('pid'), 'SIGTERM');
  expect(await fault).toMatchObject({ kind: 'signal', signal: 'SIGTERM', action: 'restart' });
});

describe('what a thread cannot do', () => {
  test.for(["on('message', () => {})", "once('message', () => {})", 'onmessage = () => {}'])(
    'auto moves a module that does parentPort.%s',
    async (listen) => {
      const prelude = `import { parentPort } from 'node:worker_threads'; if (parentPort) parentPort.${listen};`;
      expect((await bind(driverFile('', prelude))).driver.isolation).toBe('process');
    },
  );

  const hostState = () => [process.cwd(), process.umask(), new Date(0).getHours()];
  const cases = [
    ["process.chdir('/')", 'process.cwd()', '/'],
    ['process.umask(0o137)', 'process.umask()', 0o137],
    ["process.env.TZ = 'Asia/Tokyo'", 'new Date(0).getHours()', 9],
  ];

  for (const [change, look, expected] of cases) {
    test.for(['top', 'init', 'probe'])(`auto moves a driver with ${change} in its %s`, async (place) => {
      const before = hostState();
      const ops = `ops: { look: () => ${look} }`;
      const module =
        place === 'top' ? driverFile(ops, `${change};`) : driverFile(`${place}() { ${change}; }, ${ops}`);
      const { device, driver, faults } = await bind(module);
      expect([await device.call('look'), driver.isolation, faults]).toEqual([expected, 'process', []]);
      expect(hostState()).toEqual(before);
    });

    test(`'thread' says what to do about ${change}`, async () => {
      await expect(bind(driverFile('', `${change};`), { isolation: 'thread' })).rejects.toThrow(
        /d\.mjs:1:\d+: .*needs a process; load it with isolation 'process' or 'auto'/,
      );
    });
  }

  test.for([
    ['--expose-gc', 'typeof gc', 'function'],
    ['--tls-min-v1.0', "require('node:tls').DEFAULT_MIN_VERSION", 'TLSv1'],
    ['--dns-result-order=ipv4first', "require('node:dns').getDefaultResultOrder()", 'ipv4first'],
    ['--max-http-header-size=1234', "require('node:http').maxHeaderSize", 1234],
    ['--stack-trace-limit=33', 'Error.stackTraceLimit', 33],
  ])('under auto, the flag %s has its effect', async ([flag, look, expected]) => {
    const { device } = await bind(driverFile(`ops: { look: () => ${look} }`), { execArgv: [flag] });
    expect(await device.call('look')).toBe(expected);
  });

  test('a flag that cannot apply is named', async () => {
    const { core } = await watchedCore();
    await expect(
      core.loadDriver(driverFile(''), { isolation: 'thread', execArgv: ['--expose-gc'] }),
    ).rejects.toThrow(/a thread cannot take the flag --expose-gc; load it with isolation/);
    await expect(core.loadDriver(driverFile(''), { execArgv: ['--no-such-flag'] })).rejects.toThrow(
      /--no-such-flag/,
    );
    expect(core.drivers).toEqual([]);
  });
});
